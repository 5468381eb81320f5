#include "daemon/bus/operator/report.h"

#include "daemon/bus/operator/operator.h"
#include "daemon/bus/value.h"

/* An entry's padding, lengths and signature, with a number as its value. */
#define ENTRY_BYTES 32
/* Padding can make a captured value this many times larger on the wire. */
#define CAPTURED_GROWTH 4
/* D-Bus allows 64, and a bus disconnects the sender of more. Not all implementations count alike. */
#define DEPTH_MAX 62
/* An entry, its variant and the array in that. */
#define DICT_DEPTH 3
/* Microseconds by which two readings of the clocks may differ for no reason. */
#define CLOCK_NOISE 5000

void report_deinit(Report *report) {
    report->message = sd_bus_message_unref(report->message);
}

bool report_has_room(const Report *report) {
    return report->result >= 0 && report->bytes < report->max_bytes;
}

bool report_may_show(const Report *report, uid_t uid) {
    return report->reader->uid == uid || peer_is_administrator(report->reader);
}

static void open_container(Report *report, char type, const char *contents) {
    report->depth++;
    if (report->result >= 0)
        report->result = sd_bus_message_open_container(report->message, type, contents);
}

static void close_container(Report *report) {
    report->depth--;
    if (report->result >= 0)
        report->result = sd_bus_message_close_container(report->message);
}

static void append(Report *report, char type, const void *value) {
    if (report->result >= 0)
        report->result = sd_bus_message_append_basic(report->message, type, value);
}

static void open_entry(Report *report, const char *key, const char *signature) {
    report->bytes += ENTRY_BYTES + strlen(key ?: "");
    if (!key)
        return;
    open_container(report, 'e', "sv");
    append(report, 's', key);
    open_container(report, 'v', signature);
}

static void close_entry(Report *report, const char *key) {
    if (!key)
        return;
    close_container(report);
    close_container(report);
}

void report_open_dict(Report *report, const char *key) {
    open_entry(report, key, "a{sv}");
    open_container(report, 'a', "{sv}");
}

void report_open_list(Report *report, const char *key) {
    open_entry(report, key, "aa{sv}");
    open_container(report, 'a', "a{sv}");
}

void report_close(Report *report, const char *key) {
    close_container(report);
    close_entry(report, key);
}

void report_close_counted(Report *report, const char *key, uint64_t total) {
    _free_ char *total_key = xasprintf("%s_total", key);

    report_close(report, key);
    report_count(report, total_key, total);
}

static void put(Report *report, const char *key, char type, const void *value) {
    open_entry(report, key, (char[]){type, '\0'});
    append(report, type, value);
    close_entry(report, key);
}

void report_text(Report *report, const char *key, const char *text) {
    if (!text)
        return;

    _free_ char *clipped = text_clip(text, TEXT_MAX);
    report->bytes += strlen(clipped);
    put(report, key, 's', clipped);
}

void report_texts(Report *report, const char *key, Reader texts) {
    open_entry(report, key, "as");
    open_container(report, 'a', "s");
    for (const char *text; texts.left > 0 && (text = reader_text(&texts));)
        report_text(report, NULL, text);
    report_close(report, key);
}

void report_bool(Report *report, const char *key, bool value) {
    put(report, key, 'b', &(int){value});
}

void report_int(Report *report, const char *key, int32_t value) {
    put(report, key, 'i', &value);
}

void report_uint(Report *report, const char *key, uint32_t value) {
    put(report, key, 'u', &value);
}

void report_count(Report *report, const char *key, uint64_t value) {
    put(report, key, 't', &value);
}

void report_path(Report *report, const char *key, char *path) {
    report->bytes += strlen(path);
    put(report, key, 'o', path);
    free(path);
}

/* Kept until the wall clock is set, so that one instant has one time in every reply. */
static uint64_t clock_offset(Operator *op) {
    uint64_t before, wall, after;

    do {
        before = clock_usec(CLOCK_MONOTONIC);
        wall = clock_usec(CLOCK_REALTIME);
        after = clock_usec(CLOCK_MONOTONIC);
    } while (after - before > CLOCK_NOISE);

    if (llabs((long long)(wall - before - op->clock_offset)) > 2LL * CLOCK_NOISE)
        op->clock_offset = wall - before;
    return op->clock_offset;
}

void report_time(Report *report, const char *key, uint64_t time) {
    if (time != 0 && time != USEC_NEVER)
        report_count(report, key, clock_offset(report->manager->bus->op) + time);
}

void report_entries(Report *report, const Buffer *entries) {
    report->bytes += entries->size * CAPTURED_GROWTH;
    if (report->result >= 0)
        report->result = value_replay(report->message, buffer_reader(entries));
}

bool report_captured(Report *report, const char *key, const Buffer *entries) {
    if (report->depth + DICT_DEPTH + value_depth(buffer_reader(entries)) > DEPTH_MAX) {
        /* To measure it is work, even if it is not shown. */
        report->bytes += entries->size * CAPTURED_GROWTH;
        return false;
    }

    report_open_dict(report, key);
    report_entries(report, entries);
    report_close(report, key);
    return true;
}
