#pragma once

/* The names in interfaces/, and those of the bus itself. */

#define MANAGER_NAME "org.activityd.ActivityManager1"
#define MANAGER_PATH "/org/activityd/ActivityManager1"
#define MANAGER_INTERFACE MANAGER_NAME

#define HOST_MANAGER_PATH "/org/activityd/HostManager1"
#define HOST_MANAGER_INTERFACE "org.activityd.HostManager1"
#define HOST_PATH "/org/activityd/Host1"
#define HOST_INTERFACE "org.activityd.Host1"

#define DRIVER_NAME "org.freedesktop.DBus"
#define DRIVER_PATH "/org/freedesktop/DBus"
/* The destination, path and interface of a call to the bus. */
#define DRIVER DRIVER_NAME, DRIVER_PATH, DRIVER_NAME

#define POLKIT_ACTION_MANAGE "org.activityd.manage"

/* For every method in a vtable: the handler checks access itself, since sd-bus would block to do it. */
#define OPEN SD_BUS_VTABLE_UNPRIVILEGED
