#include "daemon/bus/errors.h"

#include <errno.h>

#define ERROR_TEXT_MAX 1024
#define CALL_PATH_MAX 4096
#define CALL_NAME_MAX 255

int error_set(sd_bus_error *error, const char *name, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    _free_ char *whole = xvasprintf(format, arguments);
    va_end(arguments);

    _free_ char *text = text_clip(whole, ERROR_TEXT_MAX);
    int r = sd_bus_error_set(error, name, text);
    return r < 0 ? r : -EIO;
}

int error_if_names_are_long(sd_bus_error *error, sd_bus_message *call) {
    const char *interface = "", *property = "";

    if (strlen(sd_bus_message_get_path(call)) > CALL_PATH_MAX)
        return error_invalid(error, "The object path is longer than %d bytes", CALL_PATH_MAX);
    if (!sd_bus_message_is_method_call(call, "org.freedesktop.DBus.Properties", NULL))
        return 0;

    sd_bus_message_read_basic(call, 's', &interface);
    sd_bus_message_read_basic(call, 's', &property);
    sd_bus_message_rewind(call, true);
    if (strlen(interface) > CALL_NAME_MAX || strlen(property) > CALL_NAME_MAX)
        return error_invalid(error, "An interface or property name is longer than %d bytes", CALL_NAME_MAX);
    return 0;
}

int error_from_refusal(sd_bus_error *error, const Refusal *refusal) {
    static const char *const names[] = {
        [REFUSAL_LIMIT] = SD_BUS_ERROR_LIMITS_EXCEEDED, [REFUSAL_DENIED] = SD_BUS_ERROR_ACCESS_DENIED,
        [REFUSAL_NO_SERVICE] = ERROR_NO_SUCH_SERVICE,   [REFUSAL_NO_CONNECTION] = ERROR_NO_SUCH_CONNECTION,
        [REFUSAL_NOT_CONNECTED] = ERROR_NOT_CONNECTED,  [REFUSAL_NOT_RECORDED] = ERROR_NOT_RECORDED,
        [REFUSAL_SHUTTING_DOWN] = ERROR_SHUTTING_DOWN,  [REFUSAL_DISABLED] = ERROR_DISABLED,
        [REFUSAL_NO_JOB] = ERROR_NO_SUCH_JOB,           [REFUSAL_JOB_STATE] = ERROR_WRONG_JOB_STATE,
    };

    return error_set(error, names[refusal->kind], "%s", refusal->text);
}

void reply_refusal(sd_bus_message *call, const Refusal *refusal) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;

    error_from_refusal(&error, refusal);
    sd_bus_reply_method_error(call, &error);
}
