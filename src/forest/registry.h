/*
 * The little shared memory that pfo has without being preloaded: a table with the shared
 * state of each index that has asked for work, and a table of workers.
 *
 * Lock order: memory_lock, then an index's forest_lock. The registry's lock is never held
 * together with another.
 */
#ifndef PFO_FOREST_REGISTRY_H
#define PFO_FOREST_REGISTRY_H

#include "datatype/timestamp.h"
#include "port/atomics.h"
#include "storage/latch.h"
#include "storage/lwlock.h"
#include "utils/dsa.h"

#include "pages/page.h"

#define PFO_SHARED_INDEXES 128
#define PFO_WORKERS_MAX 32

/* Settings. */
extern int pfo_max_workers;
extern int pfo_cache_kilobytes;

/* What a worker needs to find an index. */
typedef struct PfoRequest
{
	PfoIdentity identity;
	Oid index;
} PfoRequest;

/*
 * An index's shared state: its schedule and its forest. Another index may take it over at
 * any time, so a forest says for itself whose it is.
 */
typedef struct PfoSharedIndex
{
	/* Under the registry's lock. */
	PfoRequest request;
	bool wanted;		/* work has been asked for, and no worker has taken that up */
	bool needs_revisit; /* look for more work once the index is quiet */
	TimestampTz wanted_at;
	TimestampTz work_after;		/* work on it failed: leave it alone until then */
	TimestampTz forest_after;	/* it can have no more forest until then */
	TimestampTz budget_since;	/* optional merges earn time from then; 0 if quiet */
	double merge_time_per_page; /* in microseconds; 0 until measured */
	TimestampTz shrink_after;	/* 0 unless it is to shrink */
	int shrink_tries;			/* that made no progress since the index went quiet */

	/* Shared to read a forest or add to it, exclusive to replace it. */
	LWLock forest_lock;
	dsa_pointer forest;
	size_t forest_bytes; /* also under memory_lock */
	pg_atomic_uint64 used_at;
} PfoSharedIndex;

typedef enum PfoWorkerState
{
	PFO_WORKER_NONE,
	PFO_WORKER_STARTING,
	PFO_WORKER_IDLE,
	PFO_WORKER_APPLYING,
	PFO_WORKER_FLUSHING,
	PFO_WORKER_MERGING,
	PFO_WORKER_SHRINKING
} PfoWorkerState;

typedef struct PfoWorker
{
	PfoWorkerState state;
	Oid database;
	TimestampTz launched_at; /* also tells one launch from another */
	Latch *latch;
	int pid;
	const PfoSharedIndex *shared; /* that it is working on */
} PfoWorker;

typedef struct PfoRegistry
{
	int tranche;
	LWLock lock;
	TimestampTz launch_after; /* a launch failed: try no other until then */
	PfoWorker workers[PFO_WORKERS_MAX];

	LWLock memory_lock;
	pg_atomic_uint32 area; /* its handle, which any process clears if it finds it lost */
	int areas_made;
	size_t area_limit; /* the largest cap that the area has grown to */
	uint64 forests_made;

	PfoSharedIndex indexes[PFO_SHARED_INDEXES];
} PfoRegistry;

/* NULL if the server has no shared memory to spare. */
extern PfoRegistry *pfo_registry(void);

/* Takes the registry's lock exclusively. */
extern void pfo_registry_lock(void);

/* Whether this process holds none of the locks above, for assertions of their order. */
extern bool pfo_registry_none_locked(void);

/* Takes no lock, so the answer may be out of date. NULL if there is none. */
extern PfoSharedIndex *pfo_shared_index_find(const PfoIdentity *identity);

/*
 * Finds an index's shared state, or takes over the least recently used. The caller holds
 * the registry's lock.
 */
extern PfoSharedIndex *pfo_shared_index_claim(const PfoRequest *request);

/* Whether workers could ever see this index, as it is now. */
extern bool pfo_index_is_shared(const PfoIndex *index);

static inline bool
pfo_same_identity(const PfoIdentity *a, const PfoIdentity *b)
{
	return memcmp(a, b, sizeof(PfoIdentity)) == 0;
}

#endif
