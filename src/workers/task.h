/*
 * One piece of a worker's work on one index, in a transaction of its own, which
 * gives way to any DDL that wants the index or the database.
 */
#ifndef PFO_WORKERS_TASK_H
#define PFO_WORKERS_TASK_H

#include "forest/registry.h"

typedef void (*PfoTask)(const PfoIndex *index, void *argument);

typedef enum PfoTaskOutcome
{
	PFO_TASK_DONE,
	PFO_TASK_GAVE_WAY, /* the index is locked, changed or gone */
	PFO_TASK_FAILED	   /* with an error, which has been logged */
} PfoTaskOutcome;

extern PfoTaskOutcome pfo_task_run(const PfoRequest *request, PfoTask task,
								   void *argument);

/* Whether someone is waiting to drop, move or copy this worker's database. */
extern bool pfo_database_is_wanted(void);

#endif
