/*
 * Finds better buckets for items, among the neighbours of the buckets that they are in.
 */
#ifndef PFO_CORE_REASSIGN_H
#define PFO_CORE_REASSIGN_H

#include "core/codes.h"
#include "core/kmeans.h"

typedef struct PfoBuckets
{
	uint32_t count;
	uint32_t *numbers; /* of all items, bucket by bucket */
	uint32_t *ends;	   /* where in numbers each bucket ends; none is empty */
} PfoBuckets;

static inline uint32_t
pfo_bucket_start(const PfoBuckets *buckets, uint32_t bucket)
{
	return bucket > 0 ? buckets->ends[bucket - 1] : 0;
}

static inline uint32_t
pfo_bucket_size(const PfoBuckets *buckets, uint32_t bucket)
{
	return buckets->ends[bucket] - pfo_bucket_start(buckets, bucket);
}

typedef struct PfoReassigner PfoReassigner;

/* The memory that a mover takes for each open bucket. */
extern size_t pfo_reassign_bytes_per_bucket(int padded);

/*
 * The first "open" buckets can take items in. A mover leaves the buckets as they are:
 * it writes in "labels", for each place in their numbers, where that item should be.
 */
extern PfoReassigner *pfo_reassign_begin(const PfoItems *items, const PfoBuckets *buckets,
										 uint32_t open, uint32_t *labels);
extern void pfo_reassign_end(PfoReassigner *reassigner);

/*
 * Sends each member of a bucket to the nearest one. If fewer than "least" would stay
 * they go too, unless they are far from every other bucket.
 */
extern void pfo_reassign_bucket(PfoReassigner *reassigner, uint32_t bucket,
								uint32_t least);

/* Lets the buckets that were settled take members from their neighbours that were not. */
extern void pfo_reassign_neighbours(PfoReassigner *reassigner);

#endif
