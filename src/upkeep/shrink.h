/*
 * Gives the end of the file back to the system.
 *
 * Only VACUUM decides on that, because it takes a lock which standbys replay against
 * their queries. The decision stands in the metapage until someone has packed the file
 * and truncated it.
 */
#ifndef PFO_UPKEEP_SHRINK_H
#define PFO_UPKEEP_SHRINK_H

#include "pages/manifest.h"

/* What the table's vacuum_truncate says, or else the server's. It takes no lock. */
extern bool pfo_shrink_allowed(const PfoIndex *index);

/* Blocks that the file holds beyond what its live entries need. */
extern uint64 pfo_spare_blocks(const PfoIndex *index, const PfoMeta *meta,
							   const PfoManifest *manifest);

/* Records whether the file is to shrink, which it is if allowed and far too large. */
extern bool pfo_shrink_decide(const PfoIndex *index, bool allowed);

/*
 * Truncates the free end of a packed file. False if others were using the index, or came
 * to wait for it. A standby keeps the lock until this transaction ends, so end it soon.
 * The process has no scan of the index open, and is not in parallel mode.
 */
extern bool pfo_shrink_truncate(const PfoIndex *index);

#endif
