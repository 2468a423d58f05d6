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

static inline size_t
pfo_codes_size(const PfoSearch *search, const PfoNode *node)
{
	return pfo_batch_size(search->encoding->codec.padded,
						  pfo_batch_room((int) node->count));
}

/*
 * Bounds the members of a node, which are items of that level. Those with no match under
 * them get no finite bound, and "live" counts the others. NULL if lost.
 */
extern PfoBatch *pfo_open_node(PfoSearch *search, int level, const PfoRankedNode *ranked,
							   int *live);

/* Estimates every match, which leaves the source spent. */
extern void pfo_offer_matches(PfoSearch *search, PfoFittedSource *fitted);

#endif
