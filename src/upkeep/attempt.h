/*
 * Work that may fail without failing its statement, such as all that VACUUM does beyond
 * marking dead entries.
 */
#ifndef PFO_UPKEEP_ATTEMPT_H
#define PFO_UPKEEP_ATTEMPT_H

#include "pages/page.h"

typedef void (*PfoWork)(const PfoIndex *index, void *argument);

/*
 * Runs the work in a memory context of its own. An error becomes a warning that the index
 * could not be "done", and the result is then false. A cancel, and the failure of a
 * parallel worker, still end the statement. The work may change nothing but the index's
 * pages, and the caller holds no buffer.
 */
extern bool pfo_attempt(const PfoIndex *index, const char *done, PfoWork work,
						void *argument);

/*
 * Attempts the work, with no argument, just before this transaction commits. That is for
 * work which takes AccessExclusiveLock. The lock needs a transaction id, which a parallel
 * VACUUM cannot take. And a standby holds it until the commit, which could otherwise be
 * as far off as all other indexes and the table's own truncation.
 */
extern void pfo_attempt_at_commit(const PfoIndex *index, const char *done, PfoWork work);

#endif
