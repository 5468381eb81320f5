#include "client/agent/desktop.h"

#include <errno.h>
#include <stdlib.h>
#include <utlist.h>

#include "client/agent/owner.h"
#include "client/agent/util.h"

#define SERVER "org.freedesktop.Notifications"
#define SERVER_PATH "/org/freedesktop/Notifications"

/* Long enough for a service to end after a click on its Stop, and for a user to start another server. */
#define REPOST_SECONDS 1
#define RETRY_SECONDS 5
/* A call that timed out could still show a notification, whose id we would never learn. */
#define NO_TIMEOUT UINT64_MAX

struct Desktop {
    sd_bus *bus;
    Owner server;
    sd_bus_slot *signals;
    sd_bus_slot *question;  /* for the capabilities */
    sd_event_source *timer; /* to ask again, or to summon a server */
    bool ready;
    Capabilities capabilities;
    Card *cards;
};

struct Card {
    Desktop *desktop;
    char tag[64];
    ClickHandler clicked;
    void *userdata;
    Content content;

    uint32_t id; /* the server's; 0 while it is not shown */
    bool due;    /* the server has not been sent this content */
    bool withdrawn;
    bool refused;
    sd_bus_slot *call;
    sd_event_source *repost;
    Card *prev, *next;
};

static void post(Card *card);

static void card_free(Card *card) {
    const Desktop *desktop = card->desktop;

    if (card->id != 0)
        sd_bus_call_method_async(desktop->bus, NULL, desktop->server.unique, SERVER_PATH, SERVER,
                                 "CloseNotification", NULL, NULL, "u", card->id);
    DL_DELETE(card->desktop->cards, card);
    sd_bus_slot_unref(card->call);
    sd_event_source_disable_unref(card->repost);
    content_deinit(&card->content);
    free(card);
}

static int on_repost(sd_event_source *source, uint64_t time, void *userdata) {
    Card *card = userdata;

    card->due = true;
    post(card);
    return 0;
}

static void post_later(Card *card, unsigned seconds) {
    call_later(sd_bus_get_event(card->desktop->bus), &card->repost, seconds, on_repost, card);
}

static void post_failed(Card *card, const char *problem) {
    if (!card->refused)
        say("Cannot show a notification: %s", problem);
    card->refused = true;
    post_later(card, RETRY_SECONDS);
}

static int on_posted(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Card *card = userdata;
    const char *problem = owner_reply_problem(&card->desktop->server, reply);

    card->call = sd_bus_slot_unref(card->call);
    if (!problem && sd_bus_message_read(reply, "u", &card->id) <= 0)
        problem = "the server's answer is malformed";

    if (card->withdrawn)
        card_free(card);
    else if (problem)
        post_failed(card, problem);
    else
        post(card);
    return 0;
}

static void post(Card *card) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *notify = NULL;
    const Desktop *desktop = card->desktop;

    if (!card->due || card->call || !desktop->ready)
        return;
    card->due = false;
    card->repost = sd_event_source_disable_unref(card->repost);

    int r = sd_bus_message_new_method_call(desktop->bus, &notify, desktop->server.unique, SERVER_PATH, SERVER,
                                           "Notify");
    if (r >= 0)
        r = content_append(&card->content, &desktop->capabilities, card->id, card->tag, notify);
    if (r >= 0)
        r = sd_bus_call_async(desktop->bus, &card->call, notify, on_posted, card, NO_TIMEOUT);
    if (r < 0)
        post_failed(card, strerror(-r));
}

/* Many servers run only once the bus has activated them. It is asked to when there is something to show. */
static int summon(sd_event_source *source, uint64_t time, void *userdata) {
    const Desktop *desktop = userdata;

    if (desktop->cards && !owner_exists(&desktop->server))
        sd_bus_call_method_async(desktop->bus, NULL, SERVER, SERVER_PATH, PEER_INTERFACE, "Ping", NULL, NULL,
                                 "");
    return 0;
}

Card *card_new(Desktop *desktop, const char *tag, ClickHandler clicked, void *userdata) {
    Card *card = malloc(sizeof(Card));

    if (!card)
        return NULL;
    *card = (Card){.desktop = desktop, .clicked = clicked, .userdata = userdata};
    snprintf(card->tag, sizeof(card->tag), "%s", tag);
    DL_APPEND(desktop->cards, card);
    summon(NULL, 0, desktop);
    return card;
}

void card_update(Card *card, Content *content) {
    card->due = card->due || !content_equal(&card->content, content);
    content_deinit(&card->content);
    card->content = *content;
    *content = (Content){};
    post(card);
}

/* One that is on its way to the server is closed when its id is known. */
void card_withdraw(Card *card) {
    card->withdrawn = true;
    if (!card->call)
        card_free(card);
}

static int on_signal(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    Desktop *desktop = userdata;
    const char *key;
    uint32_t id;
    Card *card;

    if (!owner_sent(&desktop->server, signal) || sd_bus_message_read(signal, "u", &id) <= 0 || id == 0)
        return 0;
    DL_SEARCH_SCALAR(desktop->cards, card, id, id);
    if (!card || card->withdrawn)
        return 0;

    if (sd_bus_message_is_signal(signal, NULL, "NotificationClosed")) {
        card->id = 0;
        if (card->content.foreground)
            post_later(card, REPOST_SECONDS);
    } else if (sd_bus_message_is_signal(signal, NULL, "ActionInvoked") &&
               sd_bus_message_read(signal, "s", &key) > 0) {
        key = streq(key, DEFAULT_ACTION) ? card->content.click.key : key;
        if (key)
            card->clicked(card->userdata, key);
    }
    return 0;
}

static void ask_capabilities(Desktop *desktop);

static int on_ask_again(sd_event_source *source, uint64_t time, void *userdata) {
    ask_capabilities(userdata);
    return 0;
}

/* Without them, there is no telling whether text would be taken for markup. */
static int on_capabilities(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Desktop *desktop = userdata;
    const char *name;
    Card *card;

    if (owner_reply_problem(&desktop->server, reply) ||
        sd_bus_message_enter_container(reply, 'a', "s") <= 0) {
        call_later(sd_bus_get_event(desktop->bus), &desktop->timer, REPOST_SECONDS, on_ask_again, desktop);
        return 0;
    }

    desktop->capabilities = (Capabilities){};
    while (sd_bus_message_read(reply, "s", &name) > 0) {
        desktop->capabilities.markup |= streq(name, "body-markup");
        desktop->capabilities.actions |= streq(name, "actions");
    }
    desktop->ready = true;
    DL_FOREACH(desktop->cards, card)
        post(card);
    return 0;
}

static void ask_capabilities(Desktop *desktop) {
    desktop->question = sd_bus_slot_unref(desktop->question);

    int r = sd_bus_call_method_async(desktop->bus, &desktop->question, desktop->server.unique, SERVER_PATH,
                                     SERVER, "GetCapabilities", on_capabilities, desktop, "");
    if (r < 0)
        say("Cannot call the notification server: %s", strerror(-r));
}

static void on_server_changed(void *userdata) {
    Desktop *desktop = userdata;
    Card *card, *next;

    desktop->ready = false;
    desktop->question = sd_bus_slot_unref(desktop->question);
    desktop->timer = sd_event_source_disable_unref(desktop->timer);
    DL_FOREACH_SAFE(desktop->cards, card, next) {
        card->due = card->due || card->call || card->id != 0 || card->content.foreground;
        card->call = sd_bus_slot_unref(card->call);
        card->id = 0;
        if (card->withdrawn)
            card_free(card);
    }

    if (owner_exists(&desktop->server))
        ask_capabilities(desktop);
    else
        call_later(sd_bus_get_event(desktop->bus), &desktop->timer, RETRY_SECONDS, summon, desktop);
}

int desktop_new(sd_bus *bus, Desktop **ret) {
    Desktop *desktop = malloc(sizeof(Desktop));

    if (!desktop)
        return -ENOMEM;
    *desktop = (Desktop){.bus = bus, .server = {SERVER, on_server_changed, desktop}};

    int r = sd_bus_match_signal_async(bus, &desktop->signals, SERVER, SERVER_PATH, SERVER, NULL, on_signal,
                                      NULL, desktop);
    if (r >= 0)
        r = owner_follow(&desktop->server, bus);
    if (r < 0) {
        desktop_free(desktop);
        return r;
    }
    *ret = desktop;
    return 0;
}

Desktop *desktop_free(Desktop *desktop) {
    Card *card, *next;

    if (!desktop)
        return NULL;

    DL_FOREACH_SAFE(desktop->cards, card, next)
        card_free(card);
    owner_forget(&desktop->server);
    sd_bus_slot_unref(desktop->signals);
    sd_bus_slot_unref(desktop->question);
    sd_event_source_disable_unref(desktop->timer);
    free(desktop);
    return NULL;
}
