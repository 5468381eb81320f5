#include "daemon/state/format.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

static const char magic[16] = "activityd state\n";

typedef struct FrameHeader {
    uint32_t size;
    uint32_t inverse;
    uint64_t checksum;
} FrameHeader;

/* Against accidents only: nobody but the daemon can write the file. */
uint64_t state_checksum(const uint8_t *data, size_t size) {
    uint64_t sum = size;

    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t word = 0;

        memcpy(&word, data + at, size - at < sizeof(word) ? size - at : sizeof(word));
        sum = (sum ^ le64toh(word)) * UINT64_C(0x9e3779b97f4a7c15);
        sum ^= sum >> 32;
    }
    return sum;
}

void state_put_header(Buffer *out, const uint8_t boot_id[STATE_BOOT_ID_SIZE]) {
    uint32_t version = htole32(STATE_VERSION);

    buffer_put(out, magic, sizeof(magic));
    buffer_put(out, &version, sizeof(version));
    buffer_put(out, boot_id, STATE_BOOT_ID_SIZE);
}

size_t state_begin_frame(Buffer *out) {
    buffer_put(out, &(FrameHeader){}, sizeof(FrameHeader));
    return out->size;
}

int state_end_frame(Buffer *out, size_t begun) {
    size_t size = out->size - begun;

    if (size > UINT32_MAX)
        return -EFBIG;

    FrameHeader header = {htole32((uint32_t)size), htole32(~(uint32_t)size),
                          htole64(state_checksum(out->data + begun, size))};
    memcpy(out->data + begun - sizeof(header), &header, sizeof(header));
    return 0;
}

/* Moves past the frame only if it is good. */
static bool take_frame(Reader *file, Reader *content) {
    Reader rest = *file;
    const void *bytes = reader_take(&rest, sizeof(FrameHeader));
    FrameHeader header;

    if (!bytes)
        return false;
    memcpy(&header, bytes, sizeof(header));
    if (header.size != ~header.inverse)
        return false;

    size_t size = le32toh(header.size);
    const uint8_t *data = reader_take(&rest, size);
    if (!data || state_checksum(data, size) != le64toh(header.checksum))
        return false;

    *content = (Reader){.at = data, .left = size};
    *file = rest;
    return true;
}

/* A write that was cut short has a good header. Its content is a client's, and may well look like a frame. */
static bool is_cut_short(Reader file) {
    FrameHeader header;

    if (file.left < sizeof(header))
        return true;
    memcpy(&header, file.at, sizeof(header));
    return header.size == ~header.inverse && le32toh(header.size) > file.left - sizeof(header);
}

StateVerdict state_parse(Reader file, const uint8_t boot_id[STATE_BOOT_ID_SIZE], Buffer *rows) {
    const void *found_magic = reader_take(&file, sizeof(magic));
    const void *found_version = reader_take(&file, sizeof(uint32_t));
    const void *found_boot = reader_take(&file, STATE_BOOT_ID_SIZE);
    uint32_t version;
    Reader content;

    if (!found_magic || !found_version || !found_boot || memcmp(found_magic, magic, sizeof(magic)) != 0)
        return STATE_DAMAGED;
    memcpy(&version, found_version, sizeof(version));
    if (le32toh(version) < 1 || le32toh(version) > STATE_VERSION)
        return STATE_OTHER_VERSION;
    if (memcmp(found_boot, boot_id, STATE_BOOT_ID_SIZE) != 0)
        return STATE_OTHER_BOOT;

    /* The first frame is put in place by a rename, so it is never torn. */
    if (!take_frame(&file, &content))
        return STATE_DAMAGED;
    do
        buffer_put(rows, content.at, content.left);
    while (take_frame(&file, &content));

    if (file.left == 0)
        return STATE_WHOLE;
    if (!is_cut_short(file))
        while (reader_take(&file, 1))
            if (take_frame(&file, &content))
                return STATE_DAMAGED;
    return STATE_TORN;
}
