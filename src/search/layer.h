/*
 * A layer: fitted snapshots that divide the space among them, and are searched as if
 * they had one directory. It gives out their buckets, the nearest first.
 */
#ifndef PFO_SEARCH_LAYER_H
#define PFO_SEARCH_LAYER_H

#include "search/fitted_source.h"

/* The nodes of one height, from all of a layer's snapshots. */
typedef struct PfoLevel
{
	PfoHeap coarse;
	PfoHeap fine;  /* of PfoRankedNodes, by score */
	double opened; /* nodes of the level above, each by its share of live members */
	int64 taken;
	bool all_open;
} PfoLevel;

/* All zeros is a layer with no snapshot. */
typedef struct PfoLayer
{
	double entries;
	double buckets;
	PfoProbes weighted; /* summed over the entries */
	PfoLevel levels[PFO_MAX_LEVELS + 1];
	int top;
} PfoLayer;

/* Add all snapshots before the first peek. */
extern void pfo_layer_add(PfoSearch *search, PfoLayer *layer, PfoFittedSource *fitted,
						  PfoProbes probes);

/* How many of its buckets that many rows need. */
extern double pfo_layer_probes(const PfoLayer *layer, double depth);

/* The score of its best bucket that holds a match: infinite if none is left. */
extern double pfo_layer_peek(PfoSearch *search, PfoLayer *layer);

/* Takes that bucket. The caller frees it. */
extern PfoRankedNode *pfo_layer_take(PfoLayer *layer);

#endif
