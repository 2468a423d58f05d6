/*
 * A fitted snapshot as a source: reading its nodes, codes and sketches for one search.
 * Each function loses the source if the snapshot's pages have been reused.
 */
#ifndef PFO_SEARCH_FITTED_SOURCE_H
#define PFO_SEARCH_FITTED_SOURCE_H

#include "search/snapshot_source.h"
#include "snapshots/fitted.h"

typedef struct PfoFittedSource
{
	PfoSnapshotSource base;
	void *scratch; /* for a batch, a node or a sketch */
	bool matched;  /* its matches have been found */
	bool spent;	   /* it has handed in all of them */
} PfoFittedSource;

typedef struct PfoRankedNode
{
	PfoFittedSource *fitted;
	PfoNode node;
	PfoFrame frame;
	double key; /* of its mean */
} PfoRankedNode;

extern PfoFittedSource *pfo_fitted_source(PfoSearch *search, PfoSnapshot *snapshot,
										  void *scratch);

/* NULL if lost. */
extern PfoRankedNode *pfo_rank_node(PfoSearch *search, PfoFittedSource *fitted, int level,
									uint32 number);

/* A node that is about to be opened. Its members are items of that level. */
typedef struct PfoOpening
{
	PfoRankedNode *ranked;
	int level;
	int live;					 /* members that match, or have a match under them */
	uint8 places[PFO_BATCH_MAX]; /* of those, unless all are live */
} PfoOpening;

extern void pfo_opening_begin(PfoSearch *search, int level, PfoRankedNode *ranked,
							  PfoOpening *opening);

/* Start loading what opening a bucket reads: into the CPU's cache, and from disk. */
extern void pfo_bucket_warm(const PfoSearch *search, const PfoOpening *opening);
extern void pfo_bucket_prefetch(const PfoSearch *search, const PfoOpening *opening,
								bool sketches);

/* Bounds the live members. NULL if there are none, or if lost. */
extern PfoBatch *pfo_open_node(PfoSearch *search, const PfoOpening *opening);

/* Estimates every match, which leaves the source spent. */
extern void pfo_offer_matches(PfoSearch *search, PfoFittedSource *fitted);

#endif
