#pragma once

/*
 * The state file's bytes.
 *
 *   file   "activityd state\n", version (4), the boot's id (16), then frames
 *   frame  size (4), the same with every bit flipped (4), checksum (8), then that many bytes of the core's
 * rows
 *
 * Numbers are little-endian. The first frame holds every record and each later one holds one change, whole or
 * not at all. A bad frame with no good one after it is a write that was cut short, and is left out.
 */

#include "common/base/buffer.h"

/* Version 2 has two more kinds of record than version 1, which therefore reads as it is. */
#define STATE_VERSION 2
#define STATE_BOOT_ID_SIZE 16

typedef enum StateVerdict {
    STATE_WHOLE,
    STATE_TORN, /* good but for its tail */
    STATE_OTHER_BOOT,
    STATE_OTHER_VERSION,
    STATE_DAMAGED,
} StateVerdict;

uint64_t state_checksum(const uint8_t *data, size_t size);

void state_put_header(Buffer *out, const uint8_t boot_id[STATE_BOOT_ID_SIZE]);

/* Whatever is put into out between these two is the frame's content. The second fails if that is too much. */
size_t state_begin_frame(Buffer *out);
int state_end_frame(Buffer *out, size_t begun);

/* Appends the rows of the good frames. They mean something only for STATE_WHOLE and STATE_TORN. */
StateVerdict state_parse(Reader file, const uint8_t boot_id[STATE_BOOT_ID_SIZE], Buffer *rows);
