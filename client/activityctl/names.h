#pragma once

/*
 * From what was typed to what is meant. Besides its whole name, a package goes by any run of its last words,
 * and a service by its own name, by that after such a run and a slash, or by its package. Case is ignored
 * unless only it tells two apart. With no match, or too many, these exit.
 */

#include "client/activityctl/fields.h"

/* One service, or all of one package. Each is as DescribeService takes it. */
void resolve_services(const char *name, Strings *ret);
const char *resolve_service(const char *name);
const char *resolve_package(const char *name);

/*
 * The service, or its package where the intent is to choose. It readies the request that follows: an instance
 * in the name becomes options.instance, and polkit is expected if a permission may be needed.
 */
const char *resolve_target(const char *name);

/* Sets *component to NULL if the name means a whole package, and returns the package. */
const char *resolve_scope(const char *name, const char **component);

_Noreturn void die_ambiguous(const char *name, const Strings *matches);

bool name_matches(const char *name, const char *component);
/* For an item of ListServices. A service's name covers its instances. */
bool service_matches(const char *name, json_object *service);
bool any_service_matches(const char *name);
const char *package_of(const char *component);
const char *without_instance(const char *component);

/* An item of ListServices as DescribeService takes it. */
const char *service_key(json_object *service);
