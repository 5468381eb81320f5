#include "daemon/bus/notification-methods.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/loop.h"
#include "common/protocol/names.h"
#include "daemon/bus/authorize.h"
#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/notification.h"
#include "daemon/bus/requests.h"
#include "daemon/log.h"

#define SIGNAL_INTERVAL (100 * USEC_PER_MSEC)

/* Long text is clipped rather than refused, since a refusal could cost a service its foreground deadline. */
#define NAME_MAX_BYTES 255
#define LINE_MAX_BYTES 1024
#define TEXT_MAX_BYTES 4096

typedef struct ActionKey {
    char text[24];
} ActionKey;

static bool may_see(const Peer *peer, const Package *package, uid_t uid) {
    return peer_is_administrator(peer) || peer->uid == uid ||
           (package &&
            audience_includes(&package->notification_audience, peer->uid, peer->groups, peer->n_groups));
}

bool notification_is_visible(const Peer *peer, const ServiceRecord *service) {
    const Registry *registry = peer->bus->manager->registry;

    return service->notification_id != 0 &&
           may_see(peer, registry_package(registry, service->spec.package), service->spec.uid);
}

int notification_of_service(const Bus *bus, const ServiceRecord *service, Notification *notification) {
    const ServiceInfo *declared = registry_service(bus->manager->registry, service->spec.component);

    /* An empty one is a foreground job's. */
    int r = service->notification.size > 0
                ? notification_open(bus->connection, &service->notification, notification)
                : 0;
    notification->title = notification->title ?: declared ? declared->label : service->component;

    LIST_EACH(service, job, service->jobs)
        if (job->progress_text && !notification->has_progress) {
            notification->has_progress = true;
            notification->progress = job->progress;
            notification->text = notification->text ?: job->progress_text[0] ? job->progress_text : NULL;
        }
    return r;
}

/*
 * An update may cross a click. The key stands for the action's place, label, target and intent, so the click
 * never runs an action other than the one that was shown. Extras are left out, as in an intent's identity.
 */
static ActionKey action_key(const NotificationAction *action, size_t place) {
    _cleanup_(buffer_deinit) Buffer meaning = {};
    ActionKey key;
    unsigned hash;

    buffer_put_text(&meaning, action->label);
    buffer_put_text(&meaning, action->target);
    buffer_put_blob(&meaning, action->intent.data.identity.data, action->intent.data.identity.size);
    HASH_VALUE(meaning.data, meaning.size, hash);
    (void)snprintf(key.text, sizeof(key.text), "%u-%08x", (unsigned)place, hash);
    return key;
}

/* Place 0 is the content's. */
static NotificationAction *find_action(Notification *notification, const char *key) {
    for (size_t place = 0; place <= notification->n_actions; place++) {
        NotificationAction *action = place ? &notification->actions[place - 1] : &notification->content;

        if (action->target && streq(action_key(action, place).text, key))
            return action;
    }
    return NULL;
}

static int append_text(sd_bus_message *reply, const char *name, const char *text, size_t max) {
    if (!text)
        return 0;

    _free_ char *clipped = text_clip(text, max);
    return sd_bus_message_append(reply, "{sv}", name, "s", clipped);
}

static int append_actions(sd_bus_message *reply, const Notification *notification) {
    int r = dict_open_array(reply, "actions", "aa{sv}");

    for (size_t i = 0; r >= 0 && i < notification->n_actions; i++) {
        const NotificationAction *action = &notification->actions[i];
        _free_ char *label = text_clip(action->label, NAME_MAX_BYTES);
        ActionKey key = action_key(action, i + 1);

        r = sd_bus_message_append(reply, "a{sv}", 2, "key", "s", key.text, "label", "s", label);
    }
    return r < 0 ? r : dict_close_array(reply);
}

static int append_details(sd_bus_message *reply, const ServiceRecord *service, const ServiceInfo *declared,
                          const Notification *notification) {
    const char *icon = notification->icon ?: declared ? declared->icon : NULL;

    int r = sd_bus_message_append(reply, "{sv}{sv}{sv}", "component", "s", service->component, "id", "u",
                                  service->notification_id, "foreground", "b", service->foreground);
    if (r >= 0)
        r = append_text(reply, "label", declared ? declared->label : service->component, NAME_MAX_BYTES);
    if (r >= 0)
        r = append_text(reply, "title", notification->title, LINE_MAX_BYTES);
    if (r >= 0)
        r = append_text(reply, "text", notification->text, TEXT_MAX_BYTES);
    if (r >= 0)
        r = append_text(reply, "icon", icon, LINE_MAX_BYTES);
    if (r >= 0)
        r = append_text(reply, "channel", notification->channel, NAME_MAX_BYTES);
    if (r >= 0 && notification->has_progress)
        r = sd_bus_message_append(reply, "{sv}", "progress", "i", notification->progress);
    if (r >= 0 && notification->content.target) {
        ActionKey key = action_key(&notification->content, 0);

        r = sd_bus_message_append(reply, "{sv}", "content", "a{sv}", 1, "key", "s", key.text);
    }
    return r < 0 || notification->n_actions == 0 ? r : append_actions(reply, notification);
}

static int append_notification(const Bus *bus, sd_bus_message *reply, const ServiceRecord *service) {
    _cleanup_(notification_deinit) Notification notification = {};
    const ServiceInfo *declared = registry_service(bus->manager->registry, service->spec.component);

    /* One that a later version of the daemon recorded must not hide the others. */
    if (notification_of_service(bus, service, &notification) < 0)
        return 0;

    int r = sd_bus_message_open_container(reply, 'r', "ta{sv}");
    if (r >= 0)
        r = sd_bus_message_append(reply, "t", service->record.id);
    if (r >= 0)
        r = sd_bus_message_open_container(reply, 'a', "{sv}");
    if (r >= 0)
        r = append_details(reply, service, declared, &notification);
    if (r >= 0)
        r = sd_bus_message_close_container(reply);
    return r < 0 ? r : sd_bus_message_close_container(reply);
}

int notifications_list(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    const Bus *bus = userdata;
    const Peer *peer = peer_of(bus, call);

    int r = sd_bus_message_new_method_return(call, &reply);
    if (r >= 0)
        r = sd_bus_message_open_container(reply, 'a', "(ta{sv})");
    TABLE_EACH(service, bus->manager->core->services)
        if (r >= 0 && notification_is_visible(peer, service))
            r = append_notification(bus, reply, service);
    if (r >= 0)
        r = sd_bus_message_close_container(reply);
    return r < 0 ? r : sd_bus_send(NULL, reply, NULL);
}

int notifications_watch(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    peer_of(userdata, call)->notifications = WATCH_CURRENT;
    return notifications_list(call, userdata, error);
}

/* The rights are those that the package's host would have on the bus, less polkit, which judges processes. */
static int authorize_action(const Manager *manager, const ServiceRecord *owner,
                            const NotificationAction *action, const ServiceInfo **ret, sd_bus_error *error) {
    const Package *package = registry_package(manager->registry, owner->spec.package);
    Caller caller = {.uid = owner->spec.uid, .host = package};

    caller.administrator = caller.uid == 0 || caller.uid == geteuid();
    if (package && package->account.uid == caller.uid) {
        caller.groups = package->account.groups;
        caller.n_groups = package->account.n_groups;
    }

    int r = resolve_target(manager, action->target, &action->intent.query, ret, error);
    if (r < 0)
        return r;
    if (access_decide(manager->registry, *ret, &caller) != ACCESS_GRANTED)
        return error_denied(error, "Package %s may not start %s", owner->spec.package,
                            (*ret)->spec.component);
    if (!manager_service_enabled(manager, *ret))
        return error_set(error, ERROR_DISABLED, "%s is disabled", (*ret)->spec.component);
    return 0;
}

int notifications_trigger(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    static const DictKey keys[] = {{}};
    _cleanup_(notification_deinit) Notification notification = {};
    Dict options = {.message = call, .what = "option", .keys = keys};
    Bus *bus = userdata;
    const ServiceInfo *target;
    const char *key;
    uint64_t handle;

    int r = sd_bus_message_read(call, "ts", &handle, &key);
    if (r >= 0)
        r = dict_next(&options, error);
    if (r < 0)
        return r;

    const ServiceRecord *owner = record_find(bus->manager->core, handle, RECORD_SERVICE);
    if (!owner || !notification_is_visible(peer_of(bus, call), owner) ||
        notification_of_service(bus, owner, &notification) < 0)
        return error_set(error, ERROR_NO_SUCH_NOTIFICATION,
                         "There is no notification %" PRIu64 " that the caller may see", handle);

    NotificationAction *action = find_action(&notification, key);
    if (!action)
        return error_set(error, ERROR_NO_SUCH_NOTIFICATION,
                         "The notification of %s has no action \"%.100s\" now", owner->component, key);

    r = authorize_action(bus->manager, owner, action, &target, error);
    if (r < 0)
        return r;
    return start_and_reply(bus->manager, call, owner->spec.uid, target, &action->intent.data, false, error);
}

static int send_changed(const Peer *peer) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *signal = NULL;

    int r = sd_bus_message_new_signal(peer->bus->connection, &signal, MANAGER_PATH, MANAGER_INTERFACE,
                                      "NotificationsChanged");
    if (r >= 0)
        r = sd_bus_message_set_destination(signal, peer->name);
    return r < 0 ? r : sd_bus_send(NULL, signal, NULL);
}

static int on_notifier(sd_event_source *source, uint64_t due, void *userdata) {
    Bus *bus = userdata;

    TABLE_EACH(peer, bus->peers) {
        if (peer->notifications != WATCH_OUTDATED)
            continue;

        peer->notifications = WATCH_NONE;
        int r = send_changed(peer);
        if (r < 0)
            log_debug("Cannot tell %s of a notification: %s", peer->name, strerror(-r));
    }

    /* The source is off now, and the next change switches it on with this time. */
    return sd_event_source_set_time_relative(source, SIGNAL_INTERVAL);
}

static void outdate(Peer *peer) {
    Bus *bus = peer->bus;

    peer->notifications = WATCH_OUTDATED;
    if (bus->notifier)
        sd_event_source_set_enabled(bus->notifier, SD_EVENT_ONESHOT);
    else
        timer_start(bus->manager->event, &bus->notifier, 0, on_notifier, bus);
}

void notifications_changed(Bus *bus, const char *package, uid_t uid) {
    const Package *declared = registry_package(bus->manager->registry, package);

    TABLE_EACH(peer, bus->peers)
        if (peer->notifications == WATCH_CURRENT && may_see(peer, declared, uid))
            outdate(peer);
}

void notifications_packages_reloaded(Bus *bus) {
    TABLE_EACH(peer, bus->peers)
        if (peer->notifications == WATCH_CURRENT)
            outdate(peer);
}
