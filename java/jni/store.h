#include "calls.h"

typedef struct {
    JavaVM *machine;
    /* A global reference to an snc.StoreCalls, or NULL. */
    jobject calls;
} java_store;

/* Fills in `context`, which must outlive the result. */
snc_store open_store(JNIEnv *env, jobject calls, java_store *context);
