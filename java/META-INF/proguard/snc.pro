# R8 and ProGuard read this from the jar. The native code finds these classes and their constructors by name.
-keep class snc.Arrival, snc.Datagram, snc.Event, snc.Groups, snc.Item, snc.Progress, snc.RouterEvent, snc.SncException, snc.Verdict { <init>(...); }
-keep class snc.StoreCalls { byte[] call(...); }
-keepclasseswithmembers,includedescriptorclasses class snc.Native { native <methods>; }
