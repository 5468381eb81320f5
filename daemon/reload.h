#pragma once

/* Reads the manifests again. Files and the user database can be slow, so that happens on a thread. */

#include "daemon/manager.h"

int reloader_new(Manager *manager, Reloader **ret);
Reloader *reloader_free(Reloader *reloader);

/* call, which may be NULL, is answered once a reading that began after it is in force. */
void reloader_request(Reloader *reloader, sd_bus_message *call);
