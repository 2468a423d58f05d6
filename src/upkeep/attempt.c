/*
 * A subtransaction will not do here. Before PostgreSQL 17 a parallel VACUUM cannot begin
 * one, and rolling one back ends the statement's report of progress. There is nothing to
 * roll back either, so this recovers as the server's auxiliary processes do.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/condition_variable.h"
#include "storage/proc.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "types/compat.h"
#include "upkeep/attempt.h"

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

bool
pfo_attempt(const PfoIndex *index, const char *done, PfoWork work, void *argument)
{
	MemoryContext caller = CurrentMemoryContext;
	MemoryContext context =
		AllocSetContextCreate(caller, "pfo attempt", ALLOCSET_DEFAULT_SIZES);
	ResourceOwner owner = ResourceOwnerCreate(CurrentResourceOwner, "pfo attempt");
	ErrorData *volatile error = NULL;

	CurrentResourceOwner = owner;
	MemoryContextSwitchTo(context);
	PG_TRY();
	{
		work(index, argument);
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(caller);
		if (geterrcode() == ERRCODE_QUERY_CANCELED)
			PG_RE_THROW();
		error = CopyErrorData();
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
