/*
 * Fits buckets to sketches that are all in memory: groups of near neighbours,
 * of about PFO_BUCKET_TARGET and never more than PFO_BATCH_MAX.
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
 * The same for items that were in buckets before. groups[i] is the bucket of item i:
 * a number below count, which any number of items may share. Buckets below "kept" stay,
 * unless they overflow, dwindle or decay. The others hold newcomers, which join those.
 */
extern PfoBuckets pfo_refit(const PfoItems *items, uint32_t count, const uint32_t *groups,
							uint32_t kept, PfoRandom *random);

#endif
