/*
 * A layer: fitted snapshots that divide the space among them, and are searched as if they
 * had one directory. It is an IVF index's coarse quantizer: it gives out their buckets,
 * the nearest first.
 */
#ifndef PFO_SEARCH_SOURCES_IVF_LAYER_H
#define PFO_SEARCH_SOURCES_IVF_LAYER_H

#include "search/sources/ivf_reader.h"
#include "search/stop.h"

/* The nodes of one height, from all of a layer's snapshots. */
typedef struct PfoLevel
{
	PfoPool coarse;
	PfoHeap fine;	 /* of PfoRankedNodes, by score */
	double opened;	 /* nodes of the level above, each by its share of live members */
	double taken;	 /* of its own nodes */
	double expected; /* how many will have been taken before long */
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
extern void pfo_layer_add(PfoCursor *cursor, PfoLayer *layer, PfoIvfReader *reader);

/* How many of its buckets that many rows need. */
extern double pfo_layer_probes(const PfoLayer *layer, double depth);

/* Says that about so many more buckets will be taken, to rank them in one round. */
extern void pfo_layer_expect(PfoLayer *layer, double buckets);

/* The score of its best bucket that holds a match: infinite if none is left. */
extern double pfo_layer_peek(PfoCursor *cursor, PfoLayer *layer);

/* Takes that bucket. It lasts as long as the cursor. */
extern const PfoRankedNode *pfo_layer_take(PfoLayer *layer);

#endif
