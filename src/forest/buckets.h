/*
 * The inverted lists of a fitted forest: one bucket for each centroid. A bucket's members
 * lie in blocks, with their RaBitQ codes against that centroid, and each block is a leaf
 * in the hash tree of the bucket's partition.
 *
 * A bucket has one writer, the actor of that partition, and its readers take no lock.
 */
#ifndef PFO_FOREST_BUCKETS_H
#define PFO_FOREST_BUCKETS_H

#include "forest/forest.h"
#include "upkeep/flush.h"

static inline const PfoSketch *
pfo_bucket_centroid(const PfoForest *forest, const PfoEncoding *encoding, uint32 bucket)
{
	return (const PfoSketch *) (PFO_FOREST_PART(char, forest, centroids_at) +
								bucket * pfo_centroid_size(encoding));
}

static inline int
pfo_bucket_partition(const PfoForest *forest, uint32 bucket)
{
	return (int) bucket & (forest->actor_count - 1);
}

/* The bucket that a ranked entry belongs in. */
extern uint32 pfo_bucket_for(const PfoForest *forest, const PfoEncoding *encoding,
							 const PfoEntry *entry);

/* Entries come in order, and one that comes again is ignored. False if it is full. */
extern bool pfo_bucket_add(PfoForest *forest, const PfoEncoding *encoding, uint32 bucket,
						   const PfoEntry *entry, uint32 number);

/* Goes through a bucket's blocks, from the newest. */
typedef struct PfoBlockWalk
{
	const PfoForest *forest;
	const PfoLeaf *leaf;
	uint32 key;
	PfoForestBlock *block;
	int count; /* of its members that are in view; never 0 */
} PfoBlockWalk;

extern PfoBlockWalk pfo_block_walk(const PfoForest *forest, uint32 bucket);

/* Only members with a number below "entries" are in view. False at the end. */
extern bool pfo_block_next(PfoBlockWalk *walk, uint32 entries);

/* Tells a flush which bucket each applied entry is in. It is pfo_assignment_hook. */
extern bool pfo_forest_assignment(const PfoIndex *index, const PfoMeta *meta,
								  PfoAssignment *assignment);

#endif
