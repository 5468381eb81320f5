#pragma once

/* Jobs as dictionaries. Each writes keys into the open dictionary; docs/jobs.md lists them. */

#include "daemon/bus/jobs.h"
#include "daemon/bus/operator/report.h"

void describe_job(Report *report, const JobView *view);
/* As one of its service's starts, of which anybody may see a little. */
void describe_job_as_start(Report *report, const JobRecord *job);
void describe_job_counts(Report *report, const char *component);
void describe_work(Report *report, const ServiceSpec *declared);
