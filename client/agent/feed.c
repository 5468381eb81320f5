#include "client/agent/feed.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <utlist.h>

#include "client/agent/owner.h"
#include "client/agent/util.h"

/* Services outlive a restart of the daemon, so their notifications stay up through one. */
#define GRACE_SECONDS 5
#define RETRY_SECONDS_MAX 64

typedef struct Entry {
    Feed *feed;
    uint64_t handle;
    Card *card;
    bool listed;
    struct Entry *prev, *next;
} Entry;

struct Feed {
    sd_event *event;
    Desktop *desktop;
    bool system;

    sd_bus *bus;
    Owner daemon;
    sd_bus_slot *question;
    sd_event_source *retry; /* of the connection or the question */
    unsigned retry_seconds;
    sd_event_source *grace;
    Entry *entries;
};

static const char *kind(const Feed *feed) {
    return feed->system ? "system" : "session";
}

static void retry(Feed *feed, sd_event_time_handler_t handler) {
    call_later(feed->event, &feed->retry, feed->retry_seconds, handler, feed);
    if (feed->retry_seconds < RETRY_SECONDS_MAX)
        feed->retry_seconds *= 2;
}

static int on_triggered(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const sd_bus_error *failure = sd_bus_message_get_error(reply);

    if (failure)
        say("A click had no effect: %s", failure->message ?: failure->name);
    return 0;
}

static void on_click(void *userdata, const char *key) {
    const Entry *entry = userdata;
    const Feed *feed = entry->feed;

    if (!owner_exists(&feed->daemon) ||
        sd_bus_call_method_async(feed->bus, NULL, feed->daemon.unique, MANAGER_PATH, MANAGER_INTERFACE,
                                 "TriggerNotification", on_triggered, NULL, "tsa{sv}", entry->handle, key,
                                 0) < 0)
        say("A click had no effect: the %s daemon is away", kind(feed));
}

static Entry *entry_new(Feed *feed, uint64_t handle) {
    Entry *entry = malloc(sizeof(Entry));
    char tag[64];

    if (!entry)
        return NULL;
    snprintf(tag, sizeof(tag), "activityd-%s-%" PRIu64, kind(feed), handle);
    *entry = (Entry){.feed = feed, .handle = handle, .card = card_new(feed->desktop, tag, on_click, entry)};
    if (!entry->card) {
        free(entry);
        return NULL;
    }
    DL_APPEND(feed->entries, entry);
    return entry;
}

/* Withdraws those that have not been listed since the last sweep. */
static void sweep(Feed *feed) {
    Entry *entry, *next;

    DL_FOREACH_SAFE(feed->entries, entry, next) {
        if (entry->listed) {
            entry->listed = false;
            continue;
        }
        card_withdraw(entry->card);
        DL_DELETE(feed->entries, entry);
        free(entry);
    }
}

static int read_entry(Feed *feed, sd_bus_message *reply) {
    _cleanup_(content_deinit) Content content = {};
    uint64_t handle;
    Entry *entry;

    int r = sd_bus_message_read(reply, "t", &handle);
    if (r >= 0)
        r = content_read(&content, reply);
    if (r < 0)
        return r;

    DL_SEARCH_SCALAR(feed->entries, entry, handle, handle);
    if (!entry && !(entry = entry_new(feed, handle)))
        return -ENOMEM;
    entry->listed = true;
    card_update(entry->card, &content);
    return sd_bus_message_exit_container(reply);
}

static int read_list(Feed *feed, sd_bus_message *reply) {
    int r = sd_bus_message_enter_container(reply, 'a', "(ta{sv})");

    while (r >= 0 && (r = sd_bus_message_enter_container(reply, 'r', "ta{sv}")) > 0)
        r = read_entry(feed, reply);
    sweep(feed);
    return r;
}

static int on_list(sd_bus_message *reply, void *userdata, sd_bus_error *error);

static void watch_failed(Feed *feed, const char *problem);

static int watch(sd_event_source *source, uint64_t time, void *userdata) {
    Feed *feed = userdata;

    feed->question = sd_bus_slot_unref(feed->question);
    int r = sd_bus_call_method_async(feed->bus, &feed->question, feed->daemon.unique, MANAGER_PATH,
                                     MANAGER_INTERFACE, "WatchNotifications", on_list, feed, "");
    if (r < 0)
        watch_failed(feed, strerror(-r));
    return 0;
}

static void watch_failed(Feed *feed, const char *problem) {
    if (feed->retry_seconds == 1)
        say("Cannot list the %s daemon's notifications: %s", kind(feed), problem);
    retry(feed, watch);
}

static int on_list(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Feed *feed = userdata;
    const char *problem = owner_reply_problem(&feed->daemon, reply);

    int r = problem ? 0 : read_list(feed, reply);
    if (problem || r < 0) {
        watch_failed(feed, problem ?: strerror(-r));
        return 0;
    }
    feed->retry_seconds = 1;
    feed->grace = sd_event_source_disable_unref(feed->grace);
    return 0;
}

static int on_notifications_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    Feed *feed = userdata;

    return owner_sent(&feed->daemon, signal) ? watch(NULL, 0, feed) : 0;
}

static int on_grace_over(sd_event_source *source, uint64_t time, void *userdata) {
    sweep(userdata);
    return 0;
}

static void on_daemon_changed(void *userdata) {
    Feed *feed = userdata;

    feed->question = sd_bus_slot_unref(feed->question);
    feed->retry = sd_event_source_disable_unref(feed->retry);
    feed->retry_seconds = 1;
    if (owner_exists(&feed->daemon))
        watch(NULL, 0, feed);
    else
        call_later(feed->event, &feed->grace, GRACE_SECONDS, on_grace_over, feed);
}

static void leave_bus(Feed *feed) {
    owner_forget(&feed->daemon);
    feed->question = sd_bus_slot_unref(feed->question);
    if (feed->bus)
        sd_bus_detach_event(feed->bus);
    feed->bus = sd_bus_close_unref(feed->bus);
}

static int join_bus(sd_event_source *source, uint64_t time, void *userdata);

static int on_disconnected(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    Feed *feed = userdata;

    /* The real one is made by sd-bus itself, once the connection has closed. */
    if (sd_bus_is_open(feed->bus) > 0)
        return 0;
    leave_bus(feed);
    on_daemon_changed(feed);
    retry(feed, join_bus);
    return 1;
}

static int join_bus(sd_event_source *source, uint64_t time, void *userdata) {
    Feed *feed = userdata;

    int r = feed->system ? sd_bus_open_system(&feed->bus) : sd_bus_open_user(&feed->bus);
    if (r >= 0)
        r = sd_bus_attach_event(feed->bus, feed->event, SD_EVENT_PRIORITY_NORMAL);
    if (r >= 0)
        r = sd_bus_match_signal_async(feed->bus, NULL, LOCAL_INTERFACE, NULL, LOCAL_INTERFACE, "Disconnected",
                                      on_disconnected, NULL, feed);
    if (r >= 0)
        r = sd_bus_match_signal_async(feed->bus, NULL, MANAGER_NAME, MANAGER_PATH, MANAGER_INTERFACE,
                                      "NotificationsChanged", on_notifications_changed, NULL, feed);
    if (r >= 0)
        r = owner_follow(&feed->daemon, feed->bus);
    if (r < 0) {
        if (feed->retry_seconds == 1)
            say("Waiting for the %s bus: %s", kind(feed), strerror(-r));
        leave_bus(feed);
        retry(feed, join_bus);
    }
    return 0;
}

int feed_new(sd_event *event, Desktop *desktop, bool system, Feed **ret) {
    Feed *feed = malloc(sizeof(Feed));

    if (!feed)
        return -ENOMEM;
    *feed = (Feed){.event = event,
                   .desktop = desktop,
                   .system = system,
                   .daemon = {MANAGER_NAME, on_daemon_changed, feed},
                   .retry_seconds = 1};
    join_bus(NULL, 0, feed);
    *ret = feed;
    return 0;
}

Feed *feed_free(Feed *feed) {
    if (!feed)
        return NULL;

    sweep(feed);
    leave_bus(feed);
    sd_event_source_disable_unref(feed->retry);
    sd_event_source_disable_unref(feed->grace);
    free(feed);
    return NULL;
}
