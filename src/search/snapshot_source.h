/*
 * What both kinds of snapshot share as sources of a search.
 */
#ifndef PFO_SEARCH_SNAPSHOT_SOURCE_H
#define PFO_SEARCH_SNAPSHOT_SOURCE_H

#include "search/matches.h"

typedef struct PfoSnapshotSource
{
	PfoSource source;
	PfoSnapshot *snapshot;
	PfoMatches matches;
} PfoSnapshotSource;

/* The buckets that hold nearly all of the 10 nearest entries, and of the 100 nearest. */
typedef struct PfoProbes
{
	double at_10;
	double at_100;
	double clearance; /* that most rows reach by the first of those, or 0 */
} PfoProbes;

/* Each adds the sources that rank the entries of its kind of snapshot. */
extern void pfo_fitted_search(PfoSearch *search, PfoSnapshot *snapshot,
							  const PfoListed *listed);
extern void pfo_keyed_search(PfoSearch *search, PfoSnapshot *snapshot,
							 const PfoListed *listed);

/* Adds a zeroed source of that size, which starts with a PfoSnapshotSource. */
extern void *pfo_snapshot_source(PfoSearch *search, PfoSnapshot *snapshot,
								 const PfoSourceOps *ops, size_t size);

/* As pfo_snapshot_view(), and loses the source if that fails. */
extern const void *pfo_source_view(PfoSearch *search, PfoSnapshotSource *source,
								   int section, uint64 offset, size_t size,
								   void *scratch);

extern bool pfo_snapshot_locate(PfoSearch *search, PfoSource *source, uint32 row,
								ItemPointer tid);

/* Finds the source's matches, and loses the source if that fails. */
extern bool pfo_source_match(PfoSearch *search, PfoSnapshotSource *source);

/* What calibration found. Version 1 has it in the snapshot, and later ones in the list.
 */
extern PfoProbes pfo_snapshot_probes(const PfoSnapshot *snapshot,
									 const PfoListed *listed);

/* How many buckets that many rows need. */
extern double pfo_probes_for(PfoProbes probes, double depth);

/* Applies the user's wishes to what is needed now and for the first rows. */
extern double pfo_search_budget(const PfoSearch *search, double needed, double first);

#endif
