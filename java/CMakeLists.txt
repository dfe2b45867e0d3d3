# snc.jar and libsnc_jni.so. Only javac and jni.h are needed of a JDK, so this also works when cross-compiling.
find_package(Java 1.8 REQUIRED COMPONENTS Development)
include(UseJava)
set(CMAKE_JAVA_COMPILE_FLAGS --release 8 -Xlint:all,-options -Werror)
file(GLOB snc_java_sources src/snc/*.java)
add_jar(snc_jar ${snc_java_sources} META-INF/proguard/snc.pro OUTPUT_NAME snc GENERATE_NATIVE_HEADERS snc_jni_headers)

add_library(snc_jni SHARED jni/router.c jni/snc_jni.c jni/store.c)
target_compile_options(snc_jni PRIVATE -Wall -Wextra -Werror)
target_link_libraries(snc_jni PRIVATE snc::snc snc_jni_headers)
target_link_options(snc_jni PRIVATE LINKER:--exclude-libs,ALL LINKER:--gc-sections)
# Android's NDK has its own jni.h.
if(NOT ANDROID)
  get_filename_component(snc_jdk "${Java_JAVAC_EXECUTABLE}" REALPATH)
  get_filename_component(snc_jdk "${snc_jdk}/../.." ABSOLUTE)
  set(SNC_JNI_INCLUDE "${snc_jdk}/include" CACHE PATH "The folder with jni.h")
  target_include_directories(snc_jni SYSTEM PRIVATE "${SNC_JNI_INCLUDE}" "${SNC_JNI_INCLUDE}/linux")
endif()
