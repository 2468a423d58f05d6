/*
 * Sets a search up on an index's current snapshots and journal.
 */
#ifndef PFO_SCAN_CUT_H
#define PFO_SCAN_CUT_H

#include "search/search.h"

/*
 * Starts a search whose index, probes and effort are set. The query may be NULL.
 * All its memory, then and later, comes from the current context.
 */
extern void pfo_cut_begin(PfoSearch *search, const PfoVector *query);

/*
 * Follows a flush or a merge that made the search stale. It keeps its progress in
 * the snapshots that are left, and will hand out some TIDs a second time.
 */
extern void pfo_cut_renew(PfoSearch *search);

#endif
