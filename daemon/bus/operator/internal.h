#pragma once

/* What the files of this folder share. The userdata of every method and property is the Operator. */

#include "common/protocol/names.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/operator/operator.h"
#include "daemon/bus/operator/report.h"
#include "daemon/bus/operator/subject.h"

/* meter.c. Fails with LimitsExceeded while the user is over their share. error may be NULL. */
int meter_start(Meter *meter, Operator *op, uid_t uid, sd_bus_error *error);
void meter_stop(Meter *meter);

/* The same for the present call, up to the end of what sd-bus does for it once the handler has returned. */
int meter_call(Operator *op, sd_bus_error *error);
void meters_init(Operator *op);
void meters_deinit(Operator *op);

/* describe-service.c and describe-process.c: each writes keys into the open dictionary. */
void describe_intent(Report *report, const Intent *intent);
void describe_service_briefly(Report *report, const Subject *subject);
void describe_service_record(Report *report, const Subject *subject, size_t max_items);
void describe_service(Report *report, const Subject *subject);
void describe_process(Report *report, const ProcessRecord *process, bool with_memory);
void describe_history(Report *report, const HistoryRecord *entry);
const char *process_state_name(const ProcessRecord *process);

/* listings.c */
int method_list_services(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_list_processes(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_list_exits(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_list_given_up(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_list_problems(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_describe_service(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_get_service(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_dump(sd_bus_message *call, void *userdata, sd_bus_error *error);

/* list-jobs.c */
int method_list_jobs(sd_bus_message *call, void *userdata, sd_bus_error *error);

/* enable.c */
int method_enable(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_disable(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_kill(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_revert(sd_bus_message *call, void *userdata, sd_bus_error *error);

/* event-signal.c */
int method_subscribe(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_unsubscribe(sd_bus_message *call, void *userdata, sd_bus_error *error);
void events_publish(Operator *op, const Event *event);

/* failures.c. Pruning keeps those of the registry's services, or none if it is NULL. */
void failures_note(Operator *op, const Event *event);
void failures_prune(Operator *op, const Registry *kept);
void describe_failure(Report *report, const ServiceSpec *spec);

/* changes.c */
void changes_deinit(Operator *op);
void changes_note(Operator *op, const Event *event);
void changes_note_registry(Operator *op, const Registry *next);
void changes_note_service(Operator *op, const char *component);

/* service-object.c and process-object.c */
int service_objects_add(Operator *op);
int process_objects_add(Operator *op);

/* The paths of an enumerator's answer, up to a budget. */
typedef struct Nodes {
    Strings paths;
    size_t bytes;
} Nodes;

/* operator.c. nodes_add() takes over path, and returns whether there is room for more. */
bool nodes_add(Nodes *nodes, char *path);

/* The uid of whoever made the call that is being handled. */
uid_t operator_caller(const Operator *op);

/* A property that the file's get_property() answers. */
#define CONSTANT(name, type) SD_BUS_PROPERTY(name, type, get_property, 0, SD_BUS_VTABLE_PROPERTY_CONST)
#define CHANGING(name, type) SD_BUS_PROPERTY(name, type, get_property, 0, SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE)
