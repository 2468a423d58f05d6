/*
 * Adds a snapshot of either kind to a search.
 */
#ifndef PFO_SEARCH_SNAPSHOT_SEARCH_H
#define PFO_SEARCH_SNAPSHOT_SEARCH_H

#include "search/snapshot_source.h"

/* Adds the sources for all of a snapshot's entries, ranked or not. */
extern void pfo_search_snapshot(PfoSearch *search, PfoSnapshot *snapshot,
								const PfoListed *listed);

/* The clearance of the next bucket of the fitted snapshots. Infinite if there is none. */
extern double pfo_fitted_clearance(const PfoSearch *search);

#endif
