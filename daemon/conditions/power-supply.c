#include "daemon/conditions/power-supply.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <linux/netlink.h>

#include "common/base/procfs.h"

#define KERNEL_UEVENTS 1

typedef struct Supplies {
    bool battery, charging, discharging;
    bool charger, mains_online, usb_online;
} Supplies;

typedef struct Attribute {
    char text[32];
} Attribute;

/* Empty if it cannot be read. */
static Attribute attribute(int supply, const char *name) {
    Attribute value = {};

    if (file_read(supply, name, value.text, sizeof(value.text)) < 0)
        return (Attribute){};
    value.text[strcspn(value.text, "\n")] = '\0';
    return value;
}

static void note_supply(Supplies *supplies, int supply) {
    Attribute type = attribute(supply, "type");

    /* The battery of a mouse or a pen does not power the machine. */
    if (streq(attribute(supply, "scope").text, "Device"))
        return;

    if (streq(type.text, "Battery") || streq(type.text, "UPS")) {
        if (streq(attribute(supply, "present").text, "0"))
            return;

        Attribute status = attribute(supply, "status");
        supplies->battery = true;
        supplies->charging |= streq(status.text, "Charging");
        supplies->discharging |= streq(status.text, "Discharging");
        return;
    }

    Attribute online = attribute(supply, "online");
    if (!online.text[0])
        return;
    supplies->charger = true;
    if (!streq(online.text, "0"))
        *(strncmp(type.text, "USB", 3) == 0 ? &supplies->usb_online : &supplies->mains_online) = true;
}

static bool is_on_mains(const Supplies *supplies) {
    if (!supplies->battery || supplies->mains_online)
        return true;
    /* A USB port is also online while the battery feeds something else through it. */
    if (supplies->discharging)
        return false;
    return supplies->usb_online || supplies->charging || !supplies->charger;
}

static int look(void) {
    _cleanup_(directory_close) DIR *listing = directory_open(AT_FDCWD, "/sys/class/power_supply");
    Supplies supplies = {};

    if (!listing)
        return errno == ENOENT ? 1 : -errno;

    for (const struct dirent *entry; (entry = readdir(listing));) {
        if (entry->d_name[0] == '.')
            continue;

        _close_ int supply = openat(dirfd(listing), entry->d_name, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (supply >= 0)
            note_supply(&supplies, supply);
        else if (errno != ENOENT && errno != ENOTDIR)
            return -errno;
    }
    return is_on_mains(&supplies);
}

/* A uevent is a row of strings, each with its NUL. */
static bool is_news(const void *data, size_t size) {
    static const char subsystem[] = "\0SUBSYSTEM=power_supply";

    return memmem(data, size, subsystem, sizeof(subsystem)) != NULL;
}

const ProbeKind power_supply_probe = {
    .subject = "the power supplies",
    .protocol = NETLINK_KOBJECT_UEVENT,
    .groups = KERNEL_UEVENTS,
    .is_news = is_news,
    .look = look,
};
