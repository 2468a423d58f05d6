/*
 * Recovers the pages that a crash or a cancelled merge left behind.
 */
#ifndef PFO_UPKEEP_RECLAIM_H
#define PFO_UPKEEP_RECLAIM_H

#include "pages/page.h"

/* Looks at every page outside the snapshots, offers the free ones, and counts them. */
extern BlockNumber pfo_reclaim_pages(const PfoIndex *index,
									 BufferAccessStrategy strategy);

/* Reclaims if the writer of some stream is known to have failed. */
extern void pfo_reclaim_after_failure(const PfoIndex *index);

#endif
