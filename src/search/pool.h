/*
 * A pool of bounds: the lower bounds that 1-bit codes gave to the members of many
 * buckets.
 *
 * Only one in a hundred is ever looked at again, so they are not queued. They lie side by
 * side as the kernel wrote them, and a pass takes out all those below some cut. It looks
 * only into the batches whose least bound is below that.
 */
#ifndef PFO_SEARCH_POOL_H
#define PFO_SEARCH_POOL_H

#include "core/heap.h"

/* Members that a source numbers consecutively, at most PFO_POOL_BATCH of them. */
typedef struct PfoBatch
{
	double least;
	double *bounds; /* infinite for a member that is not wanted, or has been taken */
	void *source;
	uint32 first;
	uint32 tag;
	int room; /* the members, rounded up to whole blocks */
} PfoBatch;

#define PFO_POOL_BATCH 256

/* All zeros is an empty pool. It takes its memory from the current context. */
typedef struct PfoPool
{
	PfoBatch *batches;
	int count;
	int room;
	double least; /* of all its bounds, if it has a batch */
	double *free; /* what is left of the latest chunk of bounds */
	int left;
	int chunk; /* its bytes */
} PfoPool;

static inline double
pfo_pool_least(const PfoPool *pool)
{
	return pool->count > 0 ? pool->least : INFINITY;
}

/* Where the bounds of the next batch go. They count once pfo_pool_add() is called. */
extern double *pfo_pool_next_bounds(PfoPool *pool, int members);
extern const PfoBatch *pfo_pool_add(PfoPool *pool, void *source, uint32 first,
									int members, uint32 tag);

/* Takes away the bounds of those among up to 64 members that have no bit in "wanted". */
static inline void
pfo_mask_bounds(double *bounds, int count, uint64 wanted)
{
	for (uint64 out = ~wanted & PG_UINT64_MAX >> (64 - count); out != 0; out &= out - 1)
		bounds[__builtin_ctzll(out)] = INFINITY;
}

/* A cut with about that many bounds below it, or the limit if that is lower. */
extern double pfo_pool_cut(const PfoPool *pool, size_t wanted, double limit);

/*
 * Takes out all members whose bounds are below the cut, and hands them on some at a time,
 * in the order of their batches. Each item has the bound, the source, the member's number
 * and the tag. The receiver may not add to the pool.
 */
typedef void (*PfoPoolReceiver)(PfoHeapItem *items, int count, void *argument);
extern void pfo_pool_take(PfoPool *pool, double cut, PfoPoolReceiver receiver,
						  void *argument);

#endif
