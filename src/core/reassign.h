/*
 * Reassigns items to the nearest centroid, looking only at the buckets near the one that
 * each is in. A full pass of Lloyd's algorithm would compare every item with every
 * centroid.
 */
#ifndef PFO_CORE_REASSIGN_H
#define PFO_CORE_REASSIGN_H

#include "core/kmeans.h"
#include "core/rabitq.h"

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

/* The memory that a reassigner takes for each open bucket. */
extern size_t pfo_reassign_bytes_per_bucket(int padded);

/*
 * The first "open" buckets can take items in. The buckets themselves do not change:
 * "labels" receives, for each place in their numbers, the bucket where that item belongs.
 */
extern PfoReassigner *pfo_reassign_begin(const PfoItems *items, const PfoBuckets *buckets,
										 uint32_t open, uint32_t *labels);
extern void pfo_reassign_end(PfoReassigner *reassigner);

/*
 * Sends each member of a bucket to the nearest centroid. If fewer than "least" would
 * stay, the bucket is dissolved: they go too, unless they are far from every other
 * bucket.
 */
extern void pfo_reassign_bucket(PfoReassigner *reassigner, uint32_t bucket,
								uint32_t least);

/* Lets the reassigned buckets take members from their neighbours that were left alone. */
extern void pfo_reassign_neighbours(PfoReassigner *reassigner);

#endif
