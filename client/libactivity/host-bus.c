/*
 * The host's connection to the bus, which its endpoints and its contexts share. A bus allows each user few
 * connections, so it is opened on first need and closed when the daemon wants to freeze the host. A host that
 * is launched for a bind opens it at once, and closes it again if the bind has no use for it.
 */

#include "client.h"
#include "host.h"

/* The bus policy lets anyone call the connections that queue for this name. */

static void fail_join(ActivityHost *host, const char *cause) {
    host->name_state = NAME_UNASKED;
    if (!sd_bus_error_is_set(&host->join_error))
        sd_bus_error_setf(&host->join_error, SD_BUS_ERROR_FAILED, "The host cannot join the bus: %s", cause);
}

static int on_name(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    ActivityHost *host = userdata;
    const sd_bus_error *refusal = sd_bus_message_get_error(reply);

    host->name_request = sd_bus_slot_unref(host->name_request);
    if (refusal)
        fail_join(host, error_text(refusal));
    else
        host->name_state = NAME_QUEUED;
    lifecycle_resume(host);
    return 0;
}

static int ask_name(ActivityHost *host) {
    if (host->name_state != NAME_UNASKED)
        return 0;
    int r = sd_bus_request_name_async(host->bus.bus, &host->name_request, HOST_NAME, SD_BUS_NAME_QUEUE,
                                      on_name, host);
    if (r >= 0)
        host->name_state = NAME_ASKED;
    return r;
}

int host_join_bus(ActivityHost *host, sd_bus_error *error) {
    if (host->joining && sd_bus_error_is_set(&host->join_error)) {
        host->joining = false;
        return sd_bus_error_move(error, &host->join_error);
    }

    host->wants_name = true;
    host->joined_early = false;
    int r = link_open(&host->bus);
    if (r >= 0)
        r = ask_name(host);
    sd_bus_error_free(&host->join_error);
    host->joining = r >= 0 && host->name_state != NAME_QUEUED;
    if (r < 0)
        return sd_bus_error_set_errnof(error, r, "The host cannot join the bus at %s: %m", host->bus.address);
    return !host->joining;
}

/* A failure is left for the bind to find, which can report it. */
void host_join_bus_early(ActivityHost *host) {
    if (host->bus.address && link_open(&host->bus) >= 0)
        host->joined_early = ask_name(host) >= 0;
}

/* Any call makes the daemon ask the bus who this is, which it would otherwise do during the first bind. */
void host_introduce_itself(ActivityHost *host) {
    _message_ sd_bus_message *ping = NULL;

    if (host->joined_early &&
        sd_bus_message_new_method_call(host->bus.bus, &ping, MANAGER_NAME, "/", PEER_INTERFACE, "Ping") >=
            0 &&
        sd_bus_message_set_auto_start(ping, false) >= 0)
        sd_bus_send(NULL, ping, NULL);
}

void host_review_early_join(ActivityHost *host) {
    if (host->joined_early && !host->session)
        link_close(&host->bus);
    host->joined_early = false;
}

bool host_leave_bus(ActivityHost *host) {
    if (host->services || host->current || session_is_busy(host->session) || contexts_of_users_exist())
        return false;
    host->wants_name = false;
    link_close(&host->bus);
    return true;
}

int host_get_context(ActivityHost *host, ActivityContext **context, ActivityContext **ret) {
    if (!ret)
        return -EINVAL;
    if (!host->bus.address)
        return -ENOTSUP;

    int r = host->session ? 0 : session_new(host->event, &host->bus, &host->session);
    if (r >= 0 && !*context)
        r = context_new(host->session, context);
    if (r >= 0)
        *ret = *context;
    return r;
}

static int on_opened(void *userdata) {
    ActivityHost *host = userdata;

    int r = sd_bus_add_filter(host->bus.bus, &host->gate, gate_filter, host);
    if (r >= 0 && host->wants_name)
        r = ask_name(host);
    return r >= 0 && host->session ? session_link_ops.opened(host->session) : r;
}

/*
 * After a restart of the bus the daemon asks for new endpoints. If the bus merely dropped this connection,
 * the daemon still hands out the old name, and only a death makes it and the clients start over.
 */
static void on_ready(void *userdata) {
    ActivityHost *host = userdata;
    sd_id128_t id;

    if (sd_bus_get_bus_id(host->bus.bus, &id) < 0)
        return;
    if (host->lost_endpoints && sd_id128_equal(id, host->bus_id)) {
        report("The bus dropped this host, perhaps for an invalid message, so its clients cannot reach it");
        sd_event_exit(host->event, EXIT_FAILURE);
    }
    host->lost_endpoints = false;
    host->bus_id = id;
}

/* A new bus reuses unique names, so nothing that was published or learned on this one carries over. */
static void on_closed(void *userdata) {
    ActivityHost *host = userdata;

    for (ActivityEndpoint *endpoint = host->endpoints; endpoint; endpoint = endpoint->hh.next) {
        host->lost_endpoints |= endpoint->on_bus;
        endpoint_leave_bus(endpoint);
    }
    gate_clear(host);
    host->gate = sd_bus_slot_unref(host->gate);
    host->name_request = sd_bus_slot_unref(host->name_request);
    fail_join(host, "The bus closed the connection");
    lifecycle_resume(host);

    if (host->session)
        session_link_ops.closed(host->session);
    if (host->services)
        link_open_later(&host->bus);
}

const LinkOps host_bus_ops = {.opened = on_opened, .ready = on_ready, .closed = on_closed};
