#include "host/command/systemd.h"

#include <errno.h>
#include <sys/wait.h>

#include "common/base/alloc.h"

#define UNIT_INTERFACE SYSTEMD_NAME ".Unit"
#define SERVICE_INTERFACE SYSTEMD_NAME ".Service"
#define PROPERTIES_INTERFACE "org.freedesktop.DBus.Properties"
#define LOGIND_NAME "org.freedesktop.login1"
#define LOGIND_PATH "/org/freedesktop/login1"

#define _message_ _cleanup_(sd_bus_message_unrefp)

/* Calls a method that answers with a unit's path, and returns that allocated, or NULL. */
static char *find_unit(Systemd *systemd, sd_bus_error *error, const char *method, const char *type, ...) {
    _message_ sd_bus_message *reply = NULL;
    const char *path = NULL;
    va_list arguments;

    va_start(arguments, type);
    if (sd_bus_call_methodv(systemd->bus, SYSTEMD_MANAGER, method, error, &reply, type, arguments) >= 0)
        sd_bus_message_read(reply, "o", &path);
    va_end(arguments);
    return xstrdup(path);
}

static int watch_signals(Systemd *systemd, const char *bus_name, sd_bus_message_handler_t changed) {
    _free_ char *owner =
        xasprintf("type='signal',sender='" DRIVER_NAME "',member='NameOwnerChanged',arg0='%s'",
                  bus_name ?: SYSTEMD_NAME);
    sd_bus *bus = systemd->bus;

    int r = sd_bus_match_signal(bus, NULL, SYSTEMD_MANAGER, "JobRemoved", changed, NULL);
    if (r >= 0)
        r = sd_bus_match_signal(bus, NULL, SYSTEMD_NAME, systemd->path, PROPERTIES_INTERFACE, NULL, changed,
                                NULL);
    if (r >= 0)
        r = sd_bus_add_match(bus, NULL, owner, changed, NULL);
    if (r >= 0 && systemd->system_bus)
        sd_bus_match_signal(systemd->system_bus, NULL, LOGIND_NAME, LOGIND_PATH, PROPERTIES_INTERFACE, NULL,
                            changed, NULL);
    return r;
}

int systemd_open(Systemd *systemd, sd_event *event, const char *unit, const char *bus_name,
                 sd_bus_message_handler_t changed, sd_bus_error *error) {
    bool session = streq(getenv("ACTIVITYD_BUS"), "session");

    systemd->unit = unit;
    int r = (session ? sd_bus_open_user : sd_bus_open_system)(&systemd->bus);
    if (r >= 0)
        r = sd_bus_attach_event(systemd->bus, event, SD_EVENT_PRIORITY_NORMAL);
    if (r >= 0)
        r = sd_bus_set_exit_on_disconnect(systemd->bus, true);
    if (r < 0)
        return r;

    if (!session)
        systemd->system_bus = sd_bus_ref(systemd->bus);
    else if (sd_bus_open_system(&systemd->system_bus) >= 0)
        sd_bus_attach_event(systemd->system_bus, event, SD_EVENT_PRIORITY_NORMAL);

    systemd->path = find_unit(systemd, error, "LoadUnit", "s", unit);
    r = systemd->path ? watch_signals(systemd, bus_name, changed) : -EIO;
    return r < 0 ? r : sd_bus_call_method(systemd->bus, SYSTEMD_MANAGER, "Subscribe", error, NULL, "");
}

void systemd_close(Systemd *systemd) {
    sd_bus_close_unref(systemd->system_bus);
    sd_bus_close_unref(systemd->bus);
    free(systemd->path);
    *systemd = (Systemd){};
}

static int get_state(Systemd *systemd, const char *path, UnitState *ret, sd_bus_error *error) {
    _free_ char *state = NULL;

    int r = sd_bus_get_property_string(systemd->bus, SYSTEMD_NAME, path, UNIT_INTERFACE, "ActiveState", error,
                                       &state);
    if (r < 0)
        return r;

    /* systemd goes on adding states for a unit that is up, such as reloading and refreshing. */
    *ret = streq(state, "inactive") || streq(state, "failed") || streq(state, "maintenance") ? UNIT_DOWN
           : streq(state, "activating")                                                      ? UNIT_STARTING
           : streq(state, "deactivating")                                                    ? UNIT_STOPPING
                                                                                             : UNIT_UP;
    return 0;
}

static int get_from_service(Systemd *systemd, const char *property, char type, void *ret) {
    return sd_bus_get_property_trivial(systemd->bus, SYSTEMD_NAME, systemd->path, SERVICE_INTERFACE, property,
                                       NULL, type, ret);
}

static bool job_starts(Systemd *systemd, const char *path) {
    _free_ char *type = NULL;

    sd_bus_get_property_string(systemd->bus, SYSTEMD_NAME, path, SYSTEMD_NAME ".Job", "JobType", NULL, &type);
    return streq(type, "start") || streq(type, "restart");
}

/* The job is asked for first, so that a unit with none is not seen in the state that it had during one. */
int systemd_get_status(Systemd *systemd, UnitStatus *ret, sd_bus_error *error) {
    _message_ sd_bus_message *job = NULL, *invocation = NULL;
    UnitStatus status = {};
    const void *id = NULL;
    const char *job_path = NULL;
    uint32_t job_id = 0;
    size_t size = 0;

    int r = sd_bus_get_property(systemd->bus, SYSTEMD_NAME, systemd->path, UNIT_INTERFACE, "Job", error, &job,
                                "(uo)");
    if (r >= 0)
        r = sd_bus_message_read(job, "(uo)", &job_id, &job_path);
    if (r >= 0 && job_id != 0)
        status.will_start = job_starts(systemd, job_path);
    if (r >= 0)
        r = get_state(systemd, systemd->path, &status.state, error);
    if (r >= 0)
        r = sd_bus_get_property(systemd->bus, SYSTEMD_NAME, systemd->path, UNIT_INTERFACE, "InvocationID",
                                error, &invocation, "ay");
    if (r >= 0)
        r = sd_bus_message_read_array(invocation, 'y', &id, &size);
    if (r < 0)
        return r;

    if (size == sizeof(status.invocation))
        memcpy(&status.invocation, id, size);
    status.has_job = job_id != 0;
    get_from_service(systemd, "MainPID", 'u', &status.main_pid);
    *ret = status;
    return 0;
}

uint64_t systemd_get_timeout(Systemd *systemd, const char *property) {
    uint64_t timeout = 0;

    get_from_service(systemd, property, 't', &timeout);
    return timeout;
}

siginfo_t systemd_get_end(Systemd *systemd, char **ret_result) {
    int32_t code = 0, status = 0;
    siginfo_t end = {};

    get_from_service(systemd, "ExecMainCode", 'i', &code);
    get_from_service(systemd, "ExecMainStatus", 'i', &status);
    sd_bus_get_property_string(systemd->bus, SYSTEMD_NAME, systemd->path, SERVICE_INTERFACE, "Result", NULL,
                               ret_result);
    end.si_code = code ?: CLD_EXITED;
    end.si_status = status;
    return end;
}

/* To stop a unit stops those that depend on it in these ways. */
static char *find_dependant(Systemd *systemd) {
    static const char *const properties[] = {"RequiredBy", "RequisiteOf", "BoundBy", "UpheldBy"};
    char *reason = NULL;

    for (size_t i = 0; i < ELEMENTS(properties) && !reason; i++) {
        char **names = NULL;

        sd_bus_get_property_strv(systemd->bus, SYSTEMD_NAME, systemd->path, UNIT_INTERFACE, properties[i],
                                 NULL, &names);
        STRV_EACH(name, names) {
            _free_ char *path = reason ? NULL : find_unit(systemd, NULL, "GetUnit", "s", *name);
            UnitState state;

            if (path && get_state(systemd, path, &state, NULL) >= 0 && state != UNIT_DOWN)
                reason = xasprintf("%s requires it", *name);
        }
        strv_free(names);
    }
    return reason;
}

static char *find_inhibitor(Systemd *systemd) {
    _message_ sd_bus_message *call = NULL, *reply = NULL;
    const char *why, *mode;
    uint32_t pid;

    if (!systemd->system_bus ||
        sd_bus_message_new_method_call(systemd->system_bus, &call, LOGIND_NAME, LOGIND_PATH,
                                       LOGIND_NAME ".Manager", "ListInhibitors") < 0 ||
        sd_bus_message_set_auto_start(call, false) < 0 || sd_bus_call(NULL, call, 0, NULL, &reply) < 0 ||
        sd_bus_message_enter_container(reply, 'a', "(ssssuu)") < 0)
        return NULL;

    while (sd_bus_message_read(reply, "(ssssuu)", NULL, NULL, &why, &mode, NULL, &pid) > 0) {
        _free_ char *path = streq(mode, "delay") ? NULL : find_unit(systemd, NULL, "GetUnitByPID", "u", pid);
        _free_ char *words = text_clip(why, 100);

        if (streq(path, systemd->path))
            return xasprintf("it holds an inhibitor: %s", words);
    }
    return NULL;
}

char *systemd_reason_to_stay(Systemd *systemd) {
    return find_dependant(systemd) ?: find_inhibitor(systemd);
}
