/*
 * A worker's hold on an index.
 *
 * It takes only AccessShareLock on the index, and never waits for it. It takes no
 * lock on the table, which would make the concurrent forms of DDL on any of the
 * table's indexes wait for its whole transaction. Nothing tells it that DDL is
 * waiting, so every so often it lets go and tries to lock again: whoever was
 * waiting has the lock by then, and the worker abandons what it was doing.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "core/assert.h"
#include "forest/actors.h"
#include "pages/meta.h"
#include "pages/test_points.h"
#include "types/compat.h"
#include "workers/pool.h"
#include "workers/task.h"
#include "workers/throttle.h"

#define GIVE_WAY_EVERY (USECS_PER_SEC / 10)

static const PfoRequest *wanted;
static PfoIndex held;

static bool gave_way;
static TimestampTz check_at;
static uint32 truncations;

bool
pfo_database_is_wanted(void)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
	if (LockAcquire(&tag, RowExclusiveLock, true, true) == LOCKACQUIRE_NOT_AVAIL)
		return true;
	LockRelease(&tag, RowExclusiveLock, true);
	return false;
}

/* Locks and opens the index, if it is still the one that was asked for. */
static bool
open_index(void)
{
	PfoIdentity identity;
	PfoMeta meta;

	if (pfo_database_is_wanted() ||
		!ConditionalLockRelationOid(wanted->index, AccessShareLock))
		return false;
	held.rel = try_relation_open(wanted->index, NoLock);
	if (!held.rel || held.rel->rd_rel->relkind != RELKIND_INDEX ||
		PFO_FILE_OF(held.rel) != wanted->identity.file || !held.rel->rd_index->indisready)
		return false;
	pfo_meta_read(&held, &meta);
	identity = pfo_identity(&held, &meta);
	truncations = meta.truncations;
	check_at = GetCurrentTimestamp() + GIVE_WAY_EVERY;
	MyProc->roleId = pfo_worker_role();
	InvalidateCatalogSnapshot();
	return pfo_same_identity(&identity, &wanted->identity);
}

static void
close_index(void)
{
	relation_close(held.rel, AccessShareLock);
	held.rel = NULL;
}

static void
give_way(void)
{
	gave_way = true;
	ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE), errmsg("pfo worker gave way"));
}

/*
 * Runs inside pfo_poll(). It raises an error, which ends the task, if it must give way.
 */
static void
check_for_ddl(void)
{
	uint32 known = truncations;

	if (InterruptHoldoffCount == 0)
		pfo_throttle();
	if (GetCurrentTimestamp() < check_at)
		return;
	close_index();

	/* A change that needs no lock against ours is announced only this way. */
	AcceptInvalidationMessages();
	pfo_test_point("worker-let-go");

	/* A truncation may have taken pages that this worker has written. */
	if (!open_index() || truncations != known)
		give_way();
}

PfoTaskOutcome
pfo_task_run(const PfoRequest *request, PfoTask task, void *argument)
{
	MemoryContext caller = CurrentMemoryContext;
	volatile PfoTaskOutcome outcome = PFO_TASK_DONE;

	PFO_ASSERT(!IsTransactionState() && pfo_poll_hook == NULL);
	PFO_ASSERT(request->identity.database == MyDatabaseId);
	wanted = request;
	gave_way = false;
	PG_TRY();
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		if (!open_index())
			give_way();
		pfo_poll_hook = check_for_ddl;
		task(&held, argument);
		pfo_poll_hook = NULL;
		close_index();
		CommitTransactionCommand();
	}
	PG_CATCH();
	{
		HOLD_INTERRUPTS();
		pfo_poll_hook = NULL;
		outcome = gave_way ? PFO_TASK_GAVE_WAY : PFO_TASK_FAILED;
		if (!gave_way)
			EmitErrorReport();
		AbortOutOfAnyTransaction();
		MemoryContextSwitchTo(caller);
		FlushErrorState();
		pfo_actors_release();
		RESUME_INTERRUPTS();
	}
	PG_END_TRY();
	pfo_throttle_end();
	MemoryContextSwitchTo(caller);
	return outcome;
}
