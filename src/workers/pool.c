/*
 * Waking workers, and starting them on demand.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "postmaster/bgworker.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

#include "core/assert.h"
#include "forest/area.h"
#include "workers/pool.h"

/* A worker that has not shown up by then never will: its fork failed. */
#define START_TIMEOUT (10 * USECS_PER_SEC)

Oid
pfo_worker_role(void)
{
	HeapTuple tuple = SearchSysCache1(DATABASEOID, ObjectIdGetDatum(MyDatabaseId));
	Oid owner;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for database %u", MyDatabaseId);
	owner = ((Form_pg_database) GETSTRUCT(tuple))->datdba;
	ReleaseSysCache(tuple);

	/* A superuser's process would be out of the reach of pg_signal_backend. */
	return superuser_arg(owner) ? InvalidOid : owner;
}

static bool
launch(PfoLaunch *details)
{
	BackgroundWorker worker = {.bgw_flags = BGWORKER_SHMEM_ACCESS |
											BGWORKER_BACKEND_DATABASE_CONNECTION,
							   .bgw_start_time = BgWorkerStart_RecoveryFinished,
							   .bgw_restart_time = BGW_NEVER_RESTART,
							   .bgw_name = "pfo worker",
							   .bgw_type = "pfo worker",
							   .bgw_library_name = "$libdir/pfo",
							   .bgw_function_name = "pfo_worker_main"};
	PfoRegistry *registry = pfo_registry();

	PFO_ASSERT(details->place >= 0 && details->place < PFO_WORKERS_MAX);
	details->role = pfo_worker_role();
	memcpy(worker.bgw_extra, details, sizeof(PfoLaunch));
	if (RegisterDynamicBackgroundWorker(&worker, NULL))
		return true;
	pfo_registry_lock();
	registry->workers[details->place].state = PFO_WORKER_NONE;
	registry->launch_after = details->launched_at + USECS_PER_SEC;
	LWLockRelease(&registry->lock);
	return false;
}

/* What the pool has for this database. */
typedef struct Survey
{
	Latch *idle;
	bool soon_free; /* some worker is starting, or applying */
	bool flushing;
	int vacancy;
} Survey;

/* Also gives up on launches that have timed out. The caller holds the registry's lock. */
static Survey
survey(PfoRegistry *registry, TimestampTz now)
{
	Survey found = {.vacancy = -1};

	PFO_ASSERT(LWLockHeldByMeInMode(&registry->lock, LW_EXCLUSIVE));
	for (int i = pfo_max_workers - 1; i >= 0; i--)
	{
		PfoWorker *worker = &registry->workers[i];

		if (worker->state == PFO_WORKER_STARTING &&
			now > worker->launched_at + START_TIMEOUT)
			worker->state = PFO_WORKER_NONE;
		if (worker->state == PFO_WORKER_NONE)
			found.vacancy = i;
		else if (worker->database == MyDatabaseId)
		{
			if (worker->state == PFO_WORKER_IDLE)
				found.idle = worker->latch;
			found.soon_free |= worker->state == PFO_WORKER_STARTING ||
							   worker->state == PFO_WORKER_APPLYING;
			found.flushing |= worker->state == PFO_WORKER_FLUSHING;
		}
	}
	return found;
}

/* Wakes or starts a worker. The caller holds the registry's lock, which this releases. */
static bool
wake_or_launch(PfoRegistry *registry, TimestampTz now)
{
	PfoLaunch details = {-1, MyDatabaseId, now};
	Survey found = survey(registry, now);

	if (!found.idle && !found.soon_free && now >= registry->launch_after)
		details.place = found.vacancy;
	if (details.place >= 0)
		registry->workers[details.place] =
			(PfoWorker){PFO_WORKER_STARTING, MyDatabaseId, now};
	LWLockRelease(&registry->lock);

	if (found.idle)
		SetLatch(found.idle);
	return (details.place >= 0 && launch(&details)) || found.idle || found.soon_free ||
		   found.flushing;
}

bool
pfo_pool_request(const PfoIndex *index, const PfoMeta *meta)
{
	PfoRequest request = {pfo_identity(index, meta), RelationGetRelid(index->rel)};
	TimestampTz now = GetCurrentTimestamp();
	PfoRegistry *registry;
	PfoSharedIndex *shared;

	if (pfo_max_workers == 0 || !pfo_index_is_shared(index) || !pfo_registry())
		return false;
	registry = pfo_registry();
	pfo_registry_lock();
	shared = pfo_shared_index_claim(&request);
	if (now < shared->work_after)
	{
		LWLockRelease(&registry->lock);
		return false;
	}
	shared->wanted = true;
	shared->wanted_at = now;
	return wake_or_launch(registry, now);
}

void
pfo_pool_call_helper(PfoSharedIndex *shared)
{
	PfoRegistry *registry = pfo_registry();

	pfo_registry_lock();
	shared->needs_revisit = true;
	wake_or_launch(registry, GetCurrentTimestamp());
}

void
pfo_pool_request_forest(const PfoIndex *index, const PfoMeta *meta)
{
	PfoIdentity identity = pfo_identity(index, meta);
	const PfoSharedIndex *shared;

	if (pfo_forest_bytes_max() == 0 || !pfo_index_is_shared(index))
		return;

	/* Read without the lock: at worst a request is early, or left to the next reader. */
	shared = pfo_shared_index_find(&identity);
	if (!shared || GetCurrentTimestamp() >=
					   Max(shared->forest_after, shared->wanted_at + USECS_PER_SEC / 10))
		pfo_pool_request(index, meta);
}
