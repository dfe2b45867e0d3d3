/* What relay.c needs from its board. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

typedef struct { const uint8_t *bytes; size_t len; } board_file;
typedef enum { BOARD_AUTHORITY, BOARD_MANIFEST, BOARD_KEY } board_file_name;

void board_start(void);
/* A file that was put into flash when the device was set up. */
board_file board_read(board_file_name name);
/* Waits for a message of at most `capacity` bytes, and returns its length. */
size_t board_receive(uint8_t *message, size_t capacity);
void board_send(const uint8_t *message, size_t len);
/* An snc_entropy_fn. */
int32_t board_entropy(void *context, uint8_t *out, size_t len);
void board_log(const char *line);

#endif
