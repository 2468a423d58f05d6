/*
 * What both kinds of snapshot share as sources of a search.
 */
#ifndef PFO_SEARCH_SNAPSHOT_SOURCE_H
#define PFO_SEARCH_SNAPSHOT_SOURCE_H

#include "search/search.h"
#include "snapshots/snapshot.h"

typedef struct PfoSnapshotSource
{
	PfoSource source;
	PfoSnapshot *snapshot;
} PfoSnapshotSource;

/* Each adds the sources that rank the entries of its kind of snapshot. */
extern void pfo_fitted_search(PfoSearch *search, PfoSnapshot *snapshot);
extern void pfo_keyed_search(PfoSearch *search, PfoSnapshot *snapshot);

/* Adds a zeroed source of that size, which starts with a PfoSnapshotSource. */
extern void *pfo_snapshot_source(PfoSearch *search, PfoSnapshot *snapshot,
								 const PfoSourceOps *ops, size_t size);

/* As pfo_snapshot_view(), and loses the source if that fails. */
extern const void *pfo_source_view(PfoSearch *search, PfoSnapshotSource *source,
								   int section, uint64 offset, size_t size,
								   void *scratch);

extern bool pfo_snapshot_locate(PfoSearch *search, PfoSource *source, uint32 row,
								ItemPointer tid);

/* How many buckets a snapshot found that it needs for that many rows. */
extern double pfo_snapshot_probes(const PfoSnapshot *snapshot, double depth);

/* Applies the user's wishes to what is needed now and for the first rows. */
extern double pfo_search_budget(const PfoSearch *search, double needed, double first);

#endif
