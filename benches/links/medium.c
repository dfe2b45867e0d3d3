/* A bridge whose ports share one medium, as radios do:  medium MBIT DELAY_MS LOSS QUEUE_MS NAME...
 *
 * Each name becomes a tap device. All of them share one drop-tail queue and one rate. A frame for many takes its time once,
 * and each port loses it independently. Only ARP is never lost. It prints "up" once the devices exist. When its standard
 * input closes, it prints the bytes of IP packets that each port has sent. */
#include "emulator.h"

enum { PORTS = 32, ADDRESS = 6, HEADER = 14 };
static const uint8_t ARP[2] = {8, 6};

typedef struct { int64_t arrives_at; int from; size_t len; uint8_t bytes[HEADER + MTU]; } slot;
typedef struct { uint8_t address[ADDRESS]; uint64_t sent; } port;

static struct pollfd watched[PORTS + 1];
static port ports[PORTS];
static int count;
static slot ring[SLOTS];
static uint64_t head, tail;
static int64_t busy_until;

static void take_in(int from, int64_t now) {
    for (int i = 0; i < READS_PER_TURN; i++) {
        slot *next = &ring[tail % SLOTS];
        ssize_t len = read(watched[from].fd, next->bytes, sizeof next->bytes);
        if (len < HEADER) return;
        memcpy(ports[from].address, next->bytes + ADDRESS, ADDRESS);
        ports[from].sent += (uint64_t)(len - HEADER);
        if (busy_until < now) busy_until = now;
        if (busy_until - now > queue || tail - head == SLOTS - 1) continue;
        busy_until += (int64_t)((double)(len - HEADER) * nanoseconds_per_byte);
        next->arrives_at = busy_until + delay;
        next->from = from;
        next->len = (size_t)len;
        tail++;
    }
}

/* Returns how long it is until the next frame is due. */
static int64_t deliver(int64_t now) {
    for (; head < tail; head++) {
        const slot *first = &ring[head % SLOTS];
        if (first->arrives_at > now) return first->arrives_at - now;
        bool is_for_many = first->bytes[0] & 1, is_arp = !memcmp(first->bytes + 2 * ADDRESS, ARP, sizeof ARP);
        for (int to = 0; to < count; to++) {
            bool is_meant = to != first->from && (is_for_many || !memcmp(first->bytes, ports[to].address, ADDRESS));
            /* A port that is down takes nothing. */
            if (is_meant && (is_arp || drand48() >= loss) && write(watched[to].fd, first->bytes, first->len) < 0) continue;
        }
    }
    return SECOND / 2;
}

int main(int argc, char **argv) {
    count = argc - 5;
    if (count < 2 || count > PORTS) return 2;
    for (int i = 0; i < count; i++) watched[i] = (struct pollfd){make_device(argv[5 + i], IFF_TAP), POLLIN, 0};
    watched[count] = (struct pollfd){STDIN_FILENO, POLLIN, 0};
    begin(argv + 1);

    while (!watched[count].revents) {
        int64_t now = clock_now();
        for (int i = 0; i < count; i++)
            if (watched[i].revents) take_in(i, now);
        wait_for(watched, count + 1, deliver(now));
    }
    for (int i = 0; i < count; i++) printf("%" PRIu64 "\n", ports[i].sent);
    return 0;
}
