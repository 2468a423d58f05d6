/*
 * This folder runs an index's upkeep in dynamic background workers, which start on demand
 * and serve one database each. No result depends on them: without one, queries read the
 * journal, and writers flush and merge for themselves.
 *
 *   pool       wakes and starts workers, for backends
 *   worker     the life of one process
 *   schedule   which index a worker serves next, and what it may do there
 *   job        one visit to an index: actors, flush, compaction, shrinking
 *   task       one transaction of a job, which gives way to DDL
 *   throttle   the limit on their I/O
 *
 * This header is the pool as backends see it. Nothing in it ever waits for a worker.
 */
#ifndef PFO_WORKERS_POOL_H
#define PFO_WORKERS_POOL_H

#include "forest/registry.h"
#include "forest/wake.h"

/* What a new worker is told. */
typedef struct PfoLaunch
{
	int place; /* in the registry */
	Oid database;
	TimestampTz launched_at;
	Oid role; /* see pfo_worker_role() */
} PfoLaunch;

/* Asks for all the work that an index needs. True if a worker is likely to come soon. */
extern bool pfo_pool_request(const PfoIndex *index, const PfoMeta *meta);

/* For a worker that sees more to merge in a quiet index than it is about to take. */
extern void pfo_pool_call_helper(PfoSharedIndex *shared);

/*
 * The role whose process a worker of this database counts as, for those who would
 * terminate it. That gives it no rights, but lets the database's owner run DROP DATABASE
 * WITH (FORCE). Call it in a transaction.
 */
extern Oid pfo_worker_role(void);

#endif
