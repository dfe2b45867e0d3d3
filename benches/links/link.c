/* One emulated link between two tun devices:  link NAME_A NAME_B MBIT DELAY_MS LOSS QUEUE_MS
 *
 * Each direction has a drop-tail queue, then the rate, the delay and random loss. It prints "up" once the devices
 * exist. When its standard input closes, it prints the bytes offered, those that overflowed, and the IP fragments. */
#include "emulator.h"

typedef struct { int64_t arrives_at; size_t len; uint8_t bytes[MTU]; } slot;
typedef struct { int from, to; slot *ring; uint64_t head, tail; int64_t busy_until; } direction;

static uint64_t offered, overflowed, fragments;

static bool is_fragment(const uint8_t *packet) { return packet[0] >> 4 == 4 && ((packet[6] & 0x3f) || packet[7]); }

static void take_in(direction *way, int64_t now) {
    for (int i = 0; i < READS_PER_TURN; i++) {
        slot *next = &way->ring[way->tail % SLOTS];
        ssize_t len = read(way->from, next->bytes, MTU);
        if (len <= 0) return;
        offered += (uint64_t)len;
        fragments += is_fragment(next->bytes);
        if (way->busy_until < now) way->busy_until = now;
        if (way->busy_until - now > queue || way->tail - way->head == SLOTS - 1) {
            overflowed += (uint64_t)len;
            continue;
        }
        way->busy_until += (int64_t)((double)len * nanoseconds_per_byte);
        next->arrives_at = way->busy_until + delay;
        next->len = (size_t)len;
        if (drand48() >= loss) way->tail++;
    }
}

/* Returns how long it is until the next packet is due. */
static int64_t deliver(direction *way, int64_t now) {
    for (; way->head < way->tail; way->head++) {
        const slot *first = &way->ring[way->head % SLOTS];
        if (first->arrives_at > now) return first->arrives_at - now;
        if (write(way->to, first->bytes, first->len) < 0) overflowed += first->len;
    }
    return SECOND / 2;
}

int main(int argc, char **argv) {
    if (argc != 7) return 2;
    int a = make_device(argv[1], IFF_TUN), b = make_device(argv[2], IFF_TUN);
    direction ways[2] = {{.from = a, .to = b, .ring = calloc(SLOTS, sizeof(slot))}, {.from = b, .to = a, .ring = calloc(SLOTS, sizeof(slot))}};
    if (!ways[0].ring || !ways[1].ring) return 2;
    begin(argv + 3);

    struct pollfd watched[3] = {{a, POLLIN, 0}, {b, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    while (!watched[2].revents) {
        int64_t now = clock_now(), wait = SECOND / 2;
        for (int i = 0; i < 2; i++) {
            if (watched[i].revents) take_in(&ways[i], now);
            int64_t due = deliver(&ways[i], now);
            if (due < wait) wait = due;
        }
        wait_for(watched, 3, wait);
    }
    printf("%" PRIu64 " %" PRIu64 " %" PRIu64 "\n", offered, overflowed, fragments);
    return 0;
}
