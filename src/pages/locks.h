/*
 * Heavyweight locks on the owners of pages, which a cancel or an abort frees.
 *
 * The lock on PFO_JOURNAL_OWNER is the flush lock. The lock on a snapshot is held by
 * whoever merges it or marks its dead entries, and that on a series by its writer. A
 * process waits for the flush lock only while it holds no other, then for snapshots in
 * order of id, and for the manifest's lock last. Nobody waits long for a series.
 */
#ifndef PFO_PAGES_LOCKS_H
#define PFO_PAGES_LOCKS_H

#include "pages/page.h"

#define PFO_MANIFEST_LOCK PFO_META_OWNER

/* Held by whoever packs the file. It owns no page, and nobody waits for it. */
#define PFO_PACK_LOCK 3

/* False if the lock is taken and "wait" is not set. */
extern bool pfo_lock(const PfoIndex *index, uint64 owner, bool wait);
extern void pfo_unlock(const PfoIndex *index, uint64 owner);

/* Whether this process holds the lock. */
extern bool pfo_lock_is_mine(const PfoIndex *index, uint64 owner);

/* Whether any process, this one included, holds the lock just now. */
extern bool pfo_is_locked(const PfoIndex *index, uint64 owner);

/*
 * AccessExclusiveLock on an index is never waited for, since that would queue every query
 * behind the wait. This pauses after so many tries have failed. False if that is enough.
 */
extern bool pfo_pause_for_lock(int tries);

#endif
