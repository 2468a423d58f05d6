/*
 * Locks on owners, in the guise of tuple locks, which an index has no other use for.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/lock.h"
#include "utils/wait_event.h"

#include "core/assert.h"
#include "core/memory.h"
#include "pages/locks.h"
#include "types/compat.h"

/* A lock is tried for 0.4 seconds in all. */
#define LOCK_TRIES 200
#define LOCK_RETRY_MICROSECONDS 2000

static LOCKTAG
tag_of(const PfoIndex *index, uint64 owner)
{
	LOCKTAG tag;

	SET_LOCKTAG_TUPLE(tag, MyDatabaseId, RelationGetRelid(index->rel), (uint32) owner,
					  (uint16) (owner >> 32));
	return tag;
}

bool
pfo_lock(const PfoIndex *index, uint64 owner, bool wait)
{
	LOCKTAG tag = tag_of(index, owner);

	/* The order of locks. Holding a buffer's lock or an LWLock holds off interrupts. */
	PFO_ASSERT(!wait || InterruptHoldoffCount == 0);
	PFO_ASSERT(!wait || owner != PFO_PACK_LOCK);
	PFO_ASSERT(!wait || owner % PFO_SERIES_SIZE == 0 ||
			   !pfo_lock_is_mine(index, PFO_MANIFEST_LOCK));
	return LockAcquire(&tag, ExclusiveLock, false, !wait) != LOCKACQUIRE_NOT_AVAIL;
}

void
pfo_unlock(const PfoIndex *index, uint64 owner)
{
	LOCKTAG tag = tag_of(index, owner);

	PFO_ASSERT(pfo_lock_is_mine(index, owner));
	LockRelease(&tag, ExclusiveLock, false);
}

bool
pfo_lock_is_mine(const PfoIndex *index, uint64 owner)
{
	LOCKTAG tag = tag_of(index, owner);

	return pfo_holds_lock(&tag, ExclusiveLock);
}

bool
pfo_is_locked(const PfoIndex *index, uint64 owner)
{
	LOCKTAG tag = tag_of(index, owner);

	if (pfo_lock_is_mine(index, owner) ||
		LockAcquire(&tag, RowShareLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
		return true;
	LockRelease(&tag, RowShareLock, false);
	return false;
}

bool
pfo_pause_for_lock(int tries)
{
	if (tries >= LOCK_TRIES)
		return false;
	pgstat_report_wait_start(WAIT_EVENT_VACUUM_TRUNCATE);
	pg_usleep(LOCK_RETRY_MICROSECONDS);
	pgstat_report_wait_end();
	pfo_poll();
	return true;
}
