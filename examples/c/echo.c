/* A bound service: it exists while a client holds it, and answers Echo(s) with the same text. */

#include <activity.h>

static int echo(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    const char *text;
    int r = sd_bus_message_read(call, "s", &text);
    return r < 0 ? r : sd_bus_reply_method_return(call, "s", text);
}

static const sd_bus_vtable echo_vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD_WITH_NAMES("Echo", "s", SD_BUS_PARAM(text), "s", SD_BUS_PARAM(echo), echo, 0),
    SD_BUS_VTABLE_END,
};

static int on_bind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                   sd_bus_error *error) {
    return activity_endpoint_add_vtable(endpoint, "org.activityd.Example.Echo1", echo_vtable, NULL);
}

int activity_application_create(ActivityHost *host, sd_bus_error *error) {
    return activity_host_add_service(host, "Echo", ACTIVITY_SERVICE_CLASS(.bind = on_bind), NULL);
}
