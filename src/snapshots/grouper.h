/*
 * Sorts records that end in a sketch into buckets of near neighbours, within a
 * limit on memory. What does not fit is first split into cells that do.
 */
#ifndef PFO_SNAPSHOTS_GROUPER_H
#define PFO_SNAPSHOTS_GROUPER_H

#include "core/fit.h"
#include "pages/spool.h"

/* Gets the sketches of one bucket. Each record's prefix lies just before its sketch. */
typedef void (*PfoBucketSink)(const PfoSketch *const *members, int count, void *argument);

typedef struct PfoGrouping
{
	const PfoCodec *codec;
	int bits;
	size_t prefix;
	size_t memory;
	PfoRandom *random;
	PfoBucketSink sink;
	void *argument;
} PfoGrouping;

typedef struct PfoGrouper PfoGrouper;

extern PfoGrouper *pfo_grouper_begin(const PfoGrouping *grouping);
extern void pfo_grouper_add(PfoGrouper *grouper, const void *record);

/* Adds all the records in a spool, and frees it. */
extern void pfo_grouper_add_spool(PfoGrouper *grouper, PfoSpool *spool);

/* Sends all buckets to the sink, and frees the grouper. */
extern void pfo_grouper_finish(PfoGrouper *grouper);

#endif
