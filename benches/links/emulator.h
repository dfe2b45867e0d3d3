/* What the emulators share. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <inttypes.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { MTU = 1500, SLOTS = 1 << 15, READS_PER_TURN = 64 };
static const int64_t SECOND = 1000000000, SHORTEST_SLEEP = 100000;

static double nanoseconds_per_byte, loss;
static int64_t delay, queue;

static int64_t clock_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

/* `kind` is IFF_TUN or IFF_TAP. */
static int make_device(const char *name, short kind) {
    struct ifreq request = {.ifr_flags = (short)(kind | IFF_NO_PI)};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    if (fd < 0 || ioctl(fd, TUNSETIFF, &request)) {
        perror("/dev/net/tun");
        exit(2);
    }
    return fd;
}

/* Takes MBIT DELAY_MS LOSS QUEUE_MS, and says that the devices exist. */
static void begin(char **settings) {
    nanoseconds_per_byte = 8000 / atof(settings[0]);
    delay = (int64_t)(atof(settings[1]) * 1e6);
    loss = atof(settings[2]);
    queue = (int64_t)(atof(settings[3]) * 1e6);
    srand48(getpid());
    puts("up");
    fflush(stdout);
}

static void wait_for(struct pollfd *watched, int count, int64_t nanoseconds) {
    ppoll(watched, (nfds_t)count, &(struct timespec){.tv_nsec = (long)(nanoseconds < SHORTEST_SLEEP ? SHORTEST_SLEEP : nanoseconds)}, NULL);
}
