#pragma once

/*
 * Notifications as their audience meets them. The userdata of each method is the Bus.
 *
 * A watcher is sent one signal, without content, and no other until it has asked for the list again. So one
 * that is slow or stopped builds no backlog, and each answer is the whole truth.
 */

#include "daemon/bus/bus.h"
#include "daemon/bus/notification.h"

int notifications_list(sd_bus_message *call, void *userdata, sd_bus_error *error);
int notifications_watch(sd_bus_message *call, void *userdata, sd_bus_error *error);
int notifications_trigger(sd_bus_message *call, void *userdata, sd_bus_error *error);

/* Opens its notification, with the progress of its jobs. Release it even if this fails. */
int notification_of_service(const Bus *bus, const ServiceRecord *service, Notification *notification);

/* Whether the service has a notification that the peer may see. */
bool notification_is_visible(const Peer *peer, const ServiceRecord *service);

/* Has those watchers told, later, who may see the notifications of the package that runs as uid. */
void notifications_changed(Bus *bus, const char *package, uid_t uid);

/* Audiences, labels and icons may have changed. */
void notifications_packages_reloaded(Bus *bus);
