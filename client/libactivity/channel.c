/*
 * The service's end of a direct channel. Holding the socket is the credential, so calls are not checked.
 *
 * The bus is driven here rather than by sd_bus_attach_event(), which reads on whatever it has yet to write.
 * Here a client's calls stay in its socket until it has taken its replies, so one that never reads only
 * stalls itself.
 */

#include <sys/resource.h>
#include <sys/socket.h>

#include "host.h"

#define CHANNELS_PER_CLIENT 16
#define CHANNELS_PER_UID 256
/* Its socket, and the pidfd of the peer that sd-bus keeps in newer versions. */
#define DESCRIPTORS_PER_CHANNEL 2
/* Signals and late replies cannot be held back. A channel that is this many messages behind is closed. */
#define BACKLOG_MAX 4096
/* sd-bus asks for 8 MiB, which a client could leave full on each of its channels. The kernel doubles this. */
#define SEND_BUFFER (256 * 1024)

struct Channel {
    sd_bus *bus;
    Client *client;
    sd_event_source *source;
    bool may_have_input;  /* the handshake reads ahead, and no event tells of the calls that it took in */
    Channel *prev, *next; /* in the client */
    UT_hash_handle hh;
};

static ActivityHost *host_of(const Client *client) {
    return client->endpoint->service->host;
}

void channel_free(Channel *channel) {
    HASH_DEL(host_of(channel->client)->channels, channel);
    DL_DELETE(channel->client->channels, channel);
    sd_event_source_disable_unref(channel->source);
    sd_bus_close_unref(channel->bus);
    free(channel);
}

static uint64_t backlog(const Channel *channel) {
    uint64_t count = 0;
    sd_bus_get_n_queued_write(channel->bus, &count);
    return count;
}

static int on_prepare(sd_event_source *source, void *userdata) {
    Channel *channel = userdata;
    int events = sd_bus_get_events(channel->bus);

    /* Without POLLIN, sd-bus has work that needs no input; being writable then serves as the wake-up. */
    bool reading = events > 0 && (events & EPOLLIN) && !(events & EPOLLOUT) && !channel->may_have_input;
    return sd_event_source_set_io_events(source, reading ? EPOLLIN : EPOLLOUT);
}

static int on_io(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Channel *channel = userdata;
    bool in_handshake = sd_bus_is_ready(channel->bus) <= 0;

    int r = sd_bus_process(channel->bus, NULL);
    channel->may_have_input = r > 0 && (in_handshake || channel->may_have_input);
    if (r < 0 || sd_bus_is_open(channel->bus) <= 0 || backlog(channel) > BACKLOG_MAX)
        channel_free(channel);
    return 0;
}

/* Some D-Bus libraries greet every peer as if it were a bus. */
static int on_hello(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    if (!sd_bus_message_is_method_call(call, DRIVER_NAME, "Hello"))
        return 0;
    return sd_bus_reply_method_return(call, "s", ((Client *)userdata)->name);
}

/* Half of the host's descriptors are never given to channels, and no user gets more than half of the rest. */
static bool has_room(const Client *client) {
    const ActivityHost *host = host_of(client);
    size_t of_client = 0, of_uid = 0;
    struct rlimit limit;

    for (const Channel *channel = host->channels; channel; channel = channel->hh.next) {
        of_client += channel->client == client;
        of_uid += channel->client->uid == client->uid;
    }
    return of_client < CHANNELS_PER_CLIENT && of_uid < CHANNELS_PER_UID &&
           getrlimit(RLIMIT_NOFILE, &limit) == 0 && of_uid * DESCRIPTORS_PER_CHANNEL < limit.rlim_cur / 4 &&
           (rlim_t)HASH_COUNT(host->channels) * DESCRIPTORS_PER_CHANNEL < limit.rlim_cur / 2;
}

static int serve(Channel *channel, int socket) {
    const ActivityEndpoint *endpoint = channel->client->endpoint;
    sd_bus *bus = channel->bus;
    sd_id128_t id;

    int fd = bus_set_socket(bus, socket);
    int r = fd < 0 ? fd : sd_id128_randomize(&id);
    if (r >= 0)
        r = sd_bus_set_server(bus, true, id);
    if (r >= 0)
        r = sd_bus_set_anonymous(bus, true);
    if (r >= 0)
        r = sd_bus_set_trusted(bus, true);
    if (r >= 0)
        r = sd_bus_add_object(bus, NULL, DRIVER_PATH, on_hello, channel->client);
    for (const Interface *interface = endpoint->interfaces; interface && r >= 0; interface = interface->next)
        r = sd_bus_add_object_vtable(bus, NULL, endpoint->path, interface->name, interface->vtable,
                                     interface->userdata);
    if (r >= 0)
        r = sd_bus_start(bus);
    if (r >= 0 && setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){SEND_BUFFER}, sizeof(int)) < 0)
        r = -errno;
    if (r >= 0)
        r = sd_event_add_io(host_of(channel->client)->event, &channel->source, fd, EPOLLIN, on_io, channel);
    return r < 0 ? r : sd_event_source_set_prepare(channel->source, on_prepare);
}

int channel_accept(Client *client, int fd) {
    _cleanup_(sd_bus_unrefp) sd_bus *bus = NULL;

    if (!client->endpoint->interfaces)
        return -ENOTSUP;
    if (!has_room(client))
        return -ENOBUFS;

    int r = sd_bus_new(&bus);
    if (r < 0)
        return r;
    Channel *channel = malloc(sizeof *channel);
    if (!channel)
        return -ENOMEM;
    *channel = (Channel){.bus = bus, .client = client, .may_have_input = true};
    HASH_ADD_PTR(host_of(client)->channels, bus, channel);
    if (!HASH_ADDED(channel)) {
        free(channel);
        return -ENOMEM;
    }
    sd_bus_ref(bus);
    DL_APPEND(client->channels, channel);

    r = serve(channel, fd);
    if (r < 0)
        channel_free(channel);
    return r;
}

const Client *channel_find_client(ActivityHost *host, sd_bus *bus) {
    Channel *channel;
    HASH_FIND_PTR(host->channels, &bus, channel);
    return channel ? channel->client : NULL;
}

int channels_visit(Client *client, ChannelVisit visit, void *userdata) {
    int result = 0;

    for (Channel *channel = client->channels; channel; channel = channel->next) {
        int r = 0;
        if (backlog(channel) >= BACKLOG_MAX) /* on_io() sees the hang-up, and frees it */
            shutdown(sd_bus_get_fd(channel->bus), SHUT_RDWR);
        else if (sd_bus_is_ready(channel->bus) > 0)
            r = visit(channel->bus, userdata);
        if (r < 0)
            result = r;
    }
    return result;
}
