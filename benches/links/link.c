/* One emulated link between two tun devices:  link NAME_A NAME_B MBIT DELAY_MS LOSS QUEUE_MS
 *
 * Each direction has a drop-tail queue, then the rate, the delay and random loss. It prints "up" once the devices
 * exist. When its standard input closes, it prints the bytes offered, those that overflowed, and the IP fragments. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <inttypes.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { MTU = 1500, SLOTS = 1 << 15, READS_PER_TURN = 64 };
static const int64_t SECOND = 1000000000, SHORTEST_SLEEP = 100000;

typedef struct { int64_t arrives_at; size_t len; uint8_t bytes[MTU]; } slot;
typedef struct { int from, to; slot *ring; uint64_t head, tail; int64_t busy_until; } direction;

static double nanoseconds_per_byte, loss;
static int64_t delay, queue;
static uint64_t offered, overflowed, fragments;

static int64_t clock_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static int make_device(const char *name) {
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    if (fd < 0 || ioctl(fd, TUNSETIFF, &request)) {
        perror("link: /dev/net/tun");
        exit(2);
    }
    return fd;
}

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
    int a = make_device(argv[1]), b = make_device(argv[2]);
    direction ways[2] = {{.from = a, .to = b, .ring = calloc(SLOTS, sizeof(slot))}, {.from = b, .to = a, .ring = calloc(SLOTS, sizeof(slot))}};
    if (!ways[0].ring || !ways[1].ring) return 2;
    nanoseconds_per_byte = 8000 / atof(argv[3]);
    delay = (int64_t)(atof(argv[4]) * 1e6);
    loss = atof(argv[5]);
    queue = (int64_t)(atof(argv[6]) * 1e6);
    srand48(getpid());
    puts("up");
    fflush(stdout);

    struct pollfd watched[3] = {{a, POLLIN, 0}, {b, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    while (!watched[2].revents) {
        int64_t now = clock_now(), wait = SECOND / 2;
        for (int i = 0; i < 2; i++) {
            if (watched[i].revents) take_in(&ways[i], now);
            int64_t due = deliver(&ways[i], now);
            if (due < wait) wait = due;
        }
        ppoll(watched, 3, &(struct timespec){.tv_nsec = (long)(wait < SHORTEST_SLEEP ? SHORTEST_SLEEP : wait)}, NULL);
    }
    printf("%" PRIu64 " %" PRIu64 " %" PRIu64 "\n", offered, overflowed, fragments);
    return 0;
}
