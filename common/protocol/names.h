#pragma once

/* The names in interfaces/, and those of the bus itself. */

#define MANAGER_NAME "org.activityd.ActivityManager1"
#define MANAGER_PATH "/org/activityd/ActivityManager1"
#define MANAGER_INTERFACE MANAGER_NAME

#define HOST_MANAGER_PATH "/org/activityd/HostManager1"
#define HOST_MANAGER_INTERFACE "org.activityd.HostManager1"
#define HOST_PATH "/org/activityd/Host1"
#define HOST_INTERFACE "org.activityd.Host1"
#define HOST_NAME HOST_INTERFACE
#define ENDPOINT_PREFIX "/org/activityd/Endpoint/"

#define ERROR_NO_SUCH_SERVICE "org.activityd.Error.NoSuchService"
#define ERROR_DISABLED "org.activityd.Error.Disabled"
#define ERROR_NO_SUCH_CONNECTION "org.activityd.Error.NoSuchConnection"
#define ERROR_NO_SUCH_NOTIFICATION "org.activityd.Error.NoSuchNotification"
#define ERROR_NOT_CONNECTED "org.activityd.Error.NotConnected"
#define ERROR_NOT_RUNNING "org.activityd.Error.NotRunning"
#define ERROR_NOT_RECORDED "org.activityd.Error.NotRecorded"
#define ERROR_SHUTTING_DOWN "org.activityd.Error.ShuttingDown"
#define ERROR_NO_JOBS "org.activityd.Error.NoJobs"
#define ERROR_NO_SUCH_JOB "org.activityd.Error.NoSuchJob"
#define ERROR_WRONG_JOB_STATE "org.activityd.Error.WrongJobState"

#define DRIVER_NAME "org.freedesktop.DBus"
#define DRIVER_PATH "/org/freedesktop/DBus"
/* The destination, path and interface of a call to the bus. */
#define DRIVER DRIVER_NAME, DRIVER_PATH, DRIVER_NAME
#define LOCAL_INTERFACE "org.freedesktop.DBus.Local"
#define PEER_INTERFACE "org.freedesktop.DBus.Peer"

#define SYSTEMD_NAME "org.freedesktop.systemd1"
/* The destination, path and interface of a call to systemd. */
#define SYSTEMD_MANAGER SYSTEMD_NAME, "/org/freedesktop/systemd1", SYSTEMD_NAME ".Manager"

#define POLKIT_ACTION_MANAGE "org.activityd.manage"

/* For every method in a vtable: the handler checks access itself, since sd-bus would block to do it. */
#define OPEN SD_BUS_VTABLE_UNPRIVILEGED
