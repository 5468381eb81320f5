#pragma once

/* A service as an operator sees it: declared in a manifest, or with a record in the core, or both. */

#include "common/base/alloc.h"
#include "daemon/manager.h"

#define SERVICE_PATH MANAGER_PATH "/service"
#define INSTANCE_PATH MANAGER_PATH "/instance"
#define PROCESS_PATH MANAGER_PATH "/process"
#define SERVICE_INTERFACE "org.activityd.Service1"
#define PROCESS_INTERFACE "org.activityd.Process1"

typedef struct Subject {
    const ServiceInfo *info;     /* NULL once its manifest has gone */
    const ServiceRecord *record; /* NULL while it is neither started nor bound */
} Subject;

Subject subject_of_record(const Manager *manager, const ServiceRecord *record);

/* name is a component. An instance's is uid's, unless "@UID" follows it. */
bool subject_find(const Manager *manager, const char *name, uid_t uid, Subject *ret);
bool subject_at(const Manager *manager, const char *path, Subject *ret);

/* The declared services, then the records that are not theirs. visit returns whether to go on. */
void subjects_visit(const Manager *manager, bool (*visit)(const Subject *subject, void *userdata),
                    void *userdata);

const ServiceSpec *subject_spec(const Subject *subject);
const char *subject_component(const Subject *subject);
const char *subject_state(const Subject *subject);
bool subject_enabled(const Manager *manager, const Subject *subject);
/* A service with unfinished jobs counts as started. */
bool subject_started(const Manager *manager, const Subject *subject);

/* The process that it runs in; NULL until it does. */
const ProcessRecord *subject_host(const Subject *subject);

/* Each is allocated. */
char *subject_path(const Subject *subject);
char *service_path(const char *component);
char *numbered_path(const char *prefix, uint64_t id);

/* 0 unless path is one that numbered_path() makes. */
uint64_t path_number(const char *prefix, const char *path);
