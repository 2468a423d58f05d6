/*
 * Bounds the members of a fitted bucket that holds no 1-bit codes.
 */
#ifndef PFO_SEARCH_UNCODED_H
#define PFO_SEARCH_UNCODED_H

#include "search/snapshot_source.h"

/* The scratch has room for a full batch of codes. False if the source is lost. */
extern bool pfo_bound_by_sketches(PfoSearch *search, PfoSnapshotSource *source,
								  const PfoNode *bucket, void *scratch, double *bounds);

#endif
