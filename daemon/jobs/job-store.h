#pragma once

/*
 * Persistent jobs, as the loop sees them. One exchange with the disk is under way at a time, on a thread.
 * Whatever is asked meanwhile goes into the next exchange, so many clients share one sync.
 */

#include "daemon/jobs/exchange.h"
#include "daemon/manager.h"

int job_store_new(Manager *manager, JobStore **ret);
JobStore *job_store_free(JobStore *store);

/* Charges the payer until done() has been called, once. If this refuses, done() is not called. */
bool job_store_ask(JobStore *store, JobOperation *operation, Refusal *refusal);
/* Frees what an operation points to. */
void job_operation_deinit(JobOperation *operation);

/* Reads the front of every queue again. */
void job_store_survey(JobStore *store);

/* The rest accept NULL. */

/* After each change of the core: begins an exchange, soon, if one is due. */
void job_store_poke(JobStore *store);
bool job_store_owes_replies(const JobStore *store);
/* Whether nothing is left that could be written now. */
bool job_store_is_idle(const JobStore *store);
/* What an operator should know of, or NULL. */
const char *job_store_trouble(const JobStore *store);
