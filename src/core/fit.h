/*
 * Clusters sketches that are all in memory into buckets, which are the inverted lists of
 * an IVF index. The buckets hold about PFO_BUCKET_TARGET items each, and never more than
 * PFO_BATCH_MAX.
 */
#ifndef PFO_CORE_FIT_H
#define PFO_CORE_FIT_H

#include "core/reassign.h"

#define PFO_BUCKET_TARGET 64

/* How many items can be held and fitted in that much memory. */
extern uint32_t pfo_fit_capacity(int padded, size_t stride, size_t bytes);

/* The caller frees both arrays of the result. count is at least 1. */
extern PfoBuckets pfo_fit(const PfoItems *items, uint32_t count, PfoRandom *random);

/*
 * The same, incrementally, for items that were in buckets before. groups[i] is the old
 * bucket of item i, a number below count. The buckets below "kept" stay unless they
 * become too large, too small or largely new. The items of all other buckets are new, and
 * join the kept ones.
 */
extern PfoBuckets pfo_refit(const PfoItems *items, uint32_t count, const uint32_t *groups,
							uint32_t kept, PfoRandom *random);

#endif
