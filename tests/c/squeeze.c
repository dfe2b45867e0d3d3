/* With SQUEEZE, each call under OK or FAILS runs with the least memory that the library accepts for it.
 *
 * The library has one region. Small handles fill it before the call, and are freed one by one while the call gives
 * SNC_ERROR_MEMORY. A call that takes more than it has checked for ends the program. */
#include "support.h"

enum { REGION_BYTES = SQUEEZE << 10, MOST_FILLERS = REGION_BYTES / 64 };

static snc_options *fillers[MOST_FILLERS];
static size_t filled;
static bool is_given, is_squeezing;
static unsigned long refusals;

static void *give_region(void *context, size_t size) {
    static uint64_t region[REGION_BYTES / sizeof(uint64_t)];
    (void)context;
    if (is_given || size > sizeof region) return NULL;
    is_given = true;
    return region;
}

void fill_heap(void) {
    if (!is_given) CHECK(snc_set_allocator(give_region, NULL, NULL, REGION_BYTES, &error) == SNC_OK);
    while (is_squeezing && snc_options_new(&fillers[filled], NULL) == SNC_OK) CHECK(++filled < MOST_FILLERS);
}

bool make_room(snc_result result) {
    if (result != SNC_ERROR_MEMORY) return false;
    CHECK(filled > 0);
    snc_options_free(fillers[--filled]);
    refusals++;
    return true;
}

void squeeze(bool is_on) {
    is_squeezing = is_on;
    CHECK(is_on || refusals > 0);
    while (filled > 0) snc_options_free(fillers[--filled]);
}
