#pragma once

/*
 * A core on fake effects, for tests that read as a script. Each verb is one event, handled as the daemon
 * would. The effects are written down as a line such as "launch a; create a/S; c1 connected a/S", which
 * expect() compares and clears. Every commit also checks that each change was saved.
 *
 * A component's package is what precedes its '/', and is also the name of its process. Hosts go by that name.
 */

#include <setjmp.h>

#include "common/base/alloc.h"
#include "daemon/core/jobs.h"
#include "tests/unit/core/journal.h"

#include <cmocka.h>

#define USER 1000
#define OTHER_USER 1001
#define HOST_USER 2000
#define MSEC USEC_PER_MSEC
#define SECOND USEC_PER_SEC
#define MINUTE (60 * SECOND)

typedef struct Fake {
    Core *core;
    Journal journal;
    Buffer heard;
    ServiceSpec specs[64];
    int manifest_error;     /* what find_spec() returns */
    bool hear_admissions;   /* "admit c1 1000" and "dismiss c1" */
    bool hear_verify;       /* "verify NAME"; otherwise every bus name is approved */
    bool hear_ranks;        /* "rank a 500" */
    Refusal refusal;        /* the last */
    char *reason;           /* the last that a signal or a given-up start gave */
    char *path;             /* of the last ServiceConnected */
    uint64_t sequence;      /* of the last signal */
    uint64_t serial;        /* of the last callback */
    unsigned notifications; /* changes */
    uint64_t unverified;
    int32_t pids;
} Fake;

extern Fake fake;

int fake_setup(void **state);
int fake_teardown(void **state);
#define TEST(function) cmocka_unit_test_setup_teardown(function, fake_setup, fake_teardown)

#define expect(text) (assert_string_equal(heard(), text), forget())
#define assert_contains(text, part) assert_string_equal(strstr(text, part) ? (part) : (text), part)
const char *heard(void);
void forget(void);

/* Made on first use, with the manifest's defaults. */
ServiceSpec *spec(const char *component);
ServiceRecord *service(const char *component);
ProcessRecord *host(const char *name);

void commit(void);
void pass(uint64_t span);
/* As after SIGKILL: no host is attached. */
void restart_daemon(uint64_t absence);

typedef struct StartOptions {
    const char *component;
    uint32_t uid; /* 0 means USER */
    bool root;
    bool foreground;
    const char *extras; /* heard as "start a/S(extras)" */
} StartOptions;

/* The start's id, or 0 if it is refused. */
#define start(...) start_with((StartOptions){.component = __VA_ARGS__})
uint32_t start_with(StartOptions options);
bool stop(const char *component);

typedef struct BindOptions {
    const char *client; /* "@a" is the host a */
    const char *component;
    const char *connection; /* heard as "c1.name" if it is given */
    const char *action;
    const char *extras;
    const char *instance;
    uint32_t uid;
    bool root;
    bool passive; /* without AUTO_CREATE */
    uint32_t flags;
} BindOptions;

#define bind_to(name, ...) bind_with((BindOptions){.client = (name), .component = __VA_ARGS__})
bool bind_with(BindOptions options);
bool unbind(const char *client, const char *connection);
void leave(const char *client);

/* Spawns it first if need be. */
void attach(const char *name);
void detach(const char *name);
/* Answers the running callback. A bind gives the path "/endpoint" unless another is named. */
#define reply(name, ...) reply_with(name, (Answer){__VA_ARGS__})
void reply_with(const char *name, Answer answer);
/* Attaches it if need be, and answers every callback; starts with that mode. */
void serve(const char *name, StartMode mode);
/* Reaps it: after a kill, or else it has crashed. */
void end(const char *name);

bool stop_self(const char *component, uint32_t start_id);
bool start_foreground(const char *component, uint32_t id, const char *notification);

/* Start or bind it, serve its host, and forget what was heard. */
void run_started(const char *component, StartMode mode);
void run_bound(const char *client, const char *component);
