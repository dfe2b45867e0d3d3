/* Arm's MPS2 with the AN386 image, as `qemu-system-arm -M mps2-an386` has it.
 *
 * On the serial port and in flash, each message or file follows its length in two bytes, the low one first.
 * An empty message has the board log how long it was busy since the last one, and the most stack that it has used. */
#include "board.h"

#include <semihost.h>
#include <stdio.h>

typedef struct { uint32_t data, state, control, interrupts, divider; } uart;
#define UART ((volatile uart *)0x40004000)
enum { SENDING = 1, RECEIVED = 2, BOTH_WAYS = 3, DIVIDER_FOR_115200 = 217 };

/* It counts down at 25 MHz. */
typedef struct { uint32_t control, value, reload; } timer;
#define TIMER ((volatile timer *)0x40000000)

/* The flash after the program. */
#define FILES ((const uint8_t *)0x40000)

extern uint8_t __stack[], __stack_size[];
#define STACK_END ((volatile uint8_t *)((uintptr_t)__stack - (uintptr_t)__stack_size))
enum { UNUSED_STACK = 0xa5, OWN_FRAME = 256 };

static uint32_t busy_since, busy_ticks;

void board_start(void) {
    for (volatile uint8_t *at = STACK_END; at < (uint8_t *)__builtin_frame_address(0) - OWN_FRAME; at++) *at = UNUSED_STACK;
    UART->divider = DIVIDER_FOR_115200;
    UART->control = BOTH_WAYS;
    TIMER->reload = TIMER->value = busy_since = UINT32_MAX;
    TIMER->control = 1;
}

board_file board_read(board_file_name name) {
    board_file file = {FILES, 0};
    for (unsigned i = 0; i <= name; i++) {
        const uint8_t *head = file.bytes + file.len;
        file = (board_file){head + 2, head[0] | (size_t)head[1] << 8};
    }
    return file;
}

static uint8_t get(void) {
    while (!(UART->state & RECEIVED)) {}
    return (uint8_t)UART->data;
}

static void put(uint8_t byte) {
    while (UART->state & SENDING) {}
    UART->data = byte;
}

static void report(void) {
    char line[64];
    volatile uint8_t *deepest = STACK_END;
    while (*deepest == UNUSED_STACK) deepest++;
    snprintf(line, sizeof line, "busy %lu ticks, stack %lu bytes", (unsigned long)busy_ticks, (unsigned long)(__stack - deepest));
    board_log(line);
    busy_ticks = 0;
    board_send(NULL, 0);
}

size_t board_receive(uint8_t *message, size_t capacity) {
    busy_ticks += busy_since - TIMER->value;
    for (;;) {
        size_t len = get();
        len |= (size_t)get() << 8;
        for (size_t i = 0; i < len; i++) message[i % capacity] = get();
        if (len == 0) report();
        busy_since = TIMER->value;
        if (len > 0 && len <= capacity) return len;
    }
}

void board_send(const uint8_t *message, size_t len) {
    put((uint8_t)len);
    put((uint8_t)(len >> 8));
    for (size_t i = 0; i < len; i++) put(message[i]);
}

/* This board has no generator of its own, so the debugger's host lends one. A real device reads its hardware's. */
int32_t board_entropy(void *context, uint8_t *out, size_t len) {
    (void)context;
    int source = sys_semihost_open("/dev/urandom", SH_OPEN_R_B);
    if (source < 0) return -1;
    uintptr_t missing = sys_semihost_read(source, out, len);
    sys_semihost_close(source);
    return missing != 0;
}

void board_log(const char *line) {
    sys_semihost_write0(line);
    sys_semihost_write0("\n");
}
