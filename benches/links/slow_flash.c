/* Preloaded into a daemon: each flush takes 50 ms. At its end it prints the longest gap between two reads of its socket. */
#define _GNU_SOURCE
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { FLUSH_US = 50000 };

static double last_read_ms, longest_gap_ms;
static int flushes;

static int flush(int fd) {
    (void)fd;
    flushes++;
    usleep(FLUSH_US);
    return 0;
}

int fsync(int fd) { return flush(fd); }
int fdatasync(int fd) { return flush(fd); }
int syncfs(int fd) { return flush(fd); }

int recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags, struct timespec *timeout) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    double now_ms = (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
    if (last_read_ms > 0 && now_ms - last_read_ms > longest_gap_ms) longest_gap_ms = now_ms - last_read_ms;
    last_read_ms = now_ms;
    return (int)syscall(SYS_recvmmsg, fd, messages, count, flags, timeout);
}

__attribute__((destructor)) static void report(void) {
    fprintf(stderr, "slow flash: %d %.1f\n", flushes, longest_gap_ms);
}
