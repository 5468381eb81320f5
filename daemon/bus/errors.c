#include "daemon/bus/errors.h"

#include <errno.h>

#define ERROR_TEXT_MAX 1024

int error_set(sd_bus_error *error, const char *name, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    _free_ char *whole = xvasprintf(format, arguments);
    va_end(arguments);

    _free_ char *text = text_clip(whole, ERROR_TEXT_MAX);
    int r = sd_bus_error_set(error, name, text);
    return r < 0 ? r : -EIO;
}

int error_from_refusal(sd_bus_error *error, const Refusal *refusal) {
    static const char *const names[] = {
        [REFUSAL_LIMIT] = SD_BUS_ERROR_LIMITS_EXCEEDED, [REFUSAL_DENIED] = SD_BUS_ERROR_ACCESS_DENIED,
        [REFUSAL_NO_SERVICE] = ERROR_NO_SUCH_SERVICE,   [REFUSAL_NO_CONNECTION] = ERROR_NO_SUCH_CONNECTION,
        [REFUSAL_NOT_CONNECTED] = ERROR_NOT_CONNECTED,  [REFUSAL_NOT_RECORDED] = ERROR_NOT_RECORDED,
        [REFUSAL_SHUTTING_DOWN] = ERROR_SHUTTING_DOWN,
    };

    return error_set(error, names[refusal->kind], "%s", refusal->text);
}
