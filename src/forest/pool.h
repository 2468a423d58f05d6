/*
 * The pool of workers, as backends see it. Nothing here ever waits for a worker.
 */
#ifndef PFO_FOREST_POOL_H
#define PFO_FOREST_POOL_H

#include "forest/registry.h"

/* Writers ask for a worker each time this many journal pages have filled. */
#define PFO_PAGES_PER_WAKE 4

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

/* The same for a reader, unless the index can have no forest just now. */
extern void pfo_pool_request_forest(const PfoIndex *index, const PfoMeta *meta);

/* For a worker that sees more to merge in a quiet index than it is about to take. */
extern void pfo_pool_call_helper(PfoStation *station);

/*
 * The role whose process a worker of this database counts as, for those who would
 * terminate it. That gives it no rights, but lets the database's owner run DROP DATABASE
 * WITH (FORCE). Call it in a transaction.
 */
extern Oid pfo_worker_role(void);

#endif
