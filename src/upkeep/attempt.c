/*
 * A subtransaction will not do here. Before PostgreSQL 17 a parallel VACUUM cannot begin
 * one, and rolling one back ends the statement's report of progress. There is nothing to
 * roll back either, so this recovers as the server's auxiliary processes do.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "access/xloginsert.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/condition_variable.h"
#include "storage/proc.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "types/compat.h"
#include "upkeep/attempt.h"

typedef struct Deferred
{
	Oid index;
	const char *done;
	PfoWork work;
} Deferred;

/* The work that waits for this transaction's commit. */
static List *deferred;

static void
release(ResourceOwner owner, bool succeeded)
{
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_BEFORE_LOCKS, succeeded, false);
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_LOCKS, succeeded, false);
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_AFTER_LOCKS, succeeded, false);
	CurrentResourceOwner = ResourceOwnerGetParent(owner);
	ResourceOwnerDelete(owner);
}

static void
recover(ResourceOwner owner)
{
	HOLD_INTERRUPTS();
	LWLockReleaseAll();
	pgstat_report_wait_end();
	pfo_abort_io();
	UnlockBuffers();
	XLogResetInsertion();
	ConditionVariableCancelSleep();
	LockErrorCleanup();
	release(owner, false);
	RESUME_INTERRUPTS();
}

/*
 * The server raises a parallel worker's error in the leader under the context callbacks
 * of the time when the workers were set up. So this one sees only the work's own reports.
 */
static void
note_own_report(void *code)
{
	*(volatile int *) code = geterrcode();
}

/*
 * Any check for interrupts in a parallel leader can raise a worker's error, or that the
 * worker is lost. It does so only once: a leader that went on would wait for ever.
 */
static bool
must_end_statement(const ErrorData *error, int own_code)
{
	return error->sqlerrcode == ERRCODE_QUERY_CANCELED || error->sqlerrcode != own_code ||
		   (error->filename && strcmp(error->filename, "parallel.c") == 0);
}

bool
pfo_attempt(const PfoIndex *index, const char *done, PfoWork work, void *argument)
{
	MemoryContext caller = CurrentMemoryContext;
	MemoryContext context =
		AllocSetContextCreate(caller, "pfo attempt", ALLOCSET_DEFAULT_SIZES);
	ResourceOwner owner = ResourceOwnerCreate(CurrentResourceOwner, "pfo attempt");
	ErrorData *volatile error = NULL;
	volatile int own_code = ERRCODE_SUCCESSFUL_COMPLETION;
	ErrorContextCallback callback = {error_context_stack, note_own_report,
									 (void *) &own_code};

	CurrentResourceOwner = owner;
	MemoryContextSwitchTo(context);
	PG_TRY();
	{
		/* Either end of PG_TRY() takes it off the stack again. */
		error_context_stack = &callback;
		work(index, argument);
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(caller);
		error = CopyErrorData();
		if (must_end_statement(error, own_code))
			PG_RE_THROW();
		FlushErrorState();
	}
	PG_END_TRY();
	if (error)
		recover(owner);
	else
		release(owner, true);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	if (!error)
		return true;
	ereport(WARNING, errcode(error->sqlerrcode),
			errmsg("index \"%s\" could not be %s: %s",
				   RelationGetRelationName(index->rel), done, error->message),
			error->detail ? errdetail_internal("%s", error->detail) : 0,
			error->hint ? errhint("%s", error->hint) : 0);
	FreeErrorData(error);
	return false;
}

static void
attempt_deferred(XactEvent event, void *argument)
{
	List *due = deferred;
	ListCell *cell;

	deferred = NIL;
	if (event != XACT_EVENT_PRE_COMMIT)
		return;
	foreach (cell, due)
	{
		const Deferred *each = lfirst(cell);
		PfoIndex index = {relation_open(each->index, AccessShareLock)};

		pfo_attempt(&index, each->done, each->work, NULL);
		relation_close(index.rel, AccessShareLock);
	}
}

void
pfo_attempt_at_commit(const PfoIndex *index, const char *done, PfoWork work)
{
	static bool registered;
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Deferred *added = palloc(sizeof(Deferred));

	if (!registered)
		RegisterXactCallback(attempt_deferred, NULL);
	registered = true;
	*added = (Deferred){RelationGetRelid(index->rel), done, work};
	deferred = lappend(deferred, added);
	MemoryContextSwitchTo(caller);
}
