/*
 * Keeping bounds, choosing a cut from a sample of them, and taking those below it.
 */
#include "postgres.h"

#include "core/assert.h"
#include "core/rabitq.h"
#include "search/pool.h"

/*
 * In bytes. Chunks double, so that hundreds of small searches can run side by side. The
 * server would get a larger one from the system each time, and not from the workspace.
 */
#define FIRST_CHUNK 1024
#define LARGEST_CHUNK 8192
#define ALIGNMENT 64

/*
 * A cut is the bound at about this rank in a sample. The number of bounds below it then
 * has a relative deviation of a third. A wrong cut costs only a few more refinements or
 * another pass, which is less than a larger sample would.
 */
#define SAMPLE_RANK 8

double *
pfo_pool_next_bounds(PfoPool *pool, int members)
{
	PFO_ASSERT(members > 0 && members <= PFO_POOL_BATCH);
	while (pool->left < pfo_batch_room(members))
	{
		pool->chunk = Min(Max(2 * pool->chunk, FIRST_CHUNK), LARGEST_CHUNK);
		pool->left = (pool->chunk - ALIGNMENT) / (int) sizeof(double);
		pool->free = pfo_alloc_aligned(pool->chunk - ALIGNMENT);
	}
	return pool->free;
}

const PfoBatch *
pfo_pool_add(PfoPool *pool, void *source, uint32 first, int members, uint32 tag)
{
	PfoBatch batch = {0, pool->free, source, first, tag, pfo_batch_room(members)};

	PFO_ASSERT(batch.room <= pool->left);
	for (int i = members; i < batch.room; i++)
		batch.bounds[i] = INFINITY;
	batch.least = pfo_kernels->least(batch.bounds, batch.room);
	pool->free += batch.room;
	pool->left -= batch.room;
	if (pool->count == pool->room)
	{
		pool->room = Max(4 * pool->room, 3);
		pool->batches = pool->batches
							? repalloc(pool->batches, pool->room * sizeof(PfoBatch))
							: palloc(pool->room * sizeof(PfoBatch));
	}
	pool->least = Min(pfo_pool_least(pool), batch.least);
	pool->batches[pool->count] = batch;
	return &pool->batches[pool->count++];
}

double
pfo_pool_cut(const PfoPool *pool, size_t wanted, double limit)
{
	int stride = (int) Min((wanted + SAMPLE_RANK - 1) / SAMPLE_RANK, PG_INT32_MAX / 2);
	int last = (int) Min((wanted + stride - 1) / stride, SAMPLE_RANK) - 1;
	double best[SAMPLE_RANK];
	int next = stride / 2;

	for (int i = 0; i < SAMPLE_RANK; i++)
		best[i] = limit;
	for (const PfoBatch *batch = pool->batches; batch < pool->batches + pool->count;
		 batch++)
	{
		if (!(batch->least < best[last]))
			continue;
		for (; next < batch->room; next += stride)
		{
			double bound = batch->bounds[next];

			if (!(bound < best[last]))
				continue;

			/* This sorts it in with no branch, since its place cannot be predicted. */
			for (int i = SAMPLE_RANK - 1; i > 0; i--)
			{
				double pushed = best[i - 1] > bound ? best[i - 1] : bound;

				best[i] = best[i] < pushed ? best[i] : pushed;
			}
			best[0] = best[0] < bound ? best[0] : bound;
		}
		next -= batch->room;
	}
	return Min(nextafter(best[last], INFINITY), limit);
}

void
pfo_pool_take(PfoPool *pool, double cut, PfoPoolReceiver receiver, void *argument)
{
	PfoHeapItem items[2 * PFO_POOL_BATCH];
	int held = 0;

	pool->least = INFINITY;
	for (PfoBatch *batch = pool->batches; batch < pool->batches + pool->count; batch++)
	{
		if (batch->least < cut)
		{
			uint8 places[PFO_POOL_BATCH];
			int count = pfo_kernels->below(batch->bounds, batch->room, cut, places);

			for (int i = 0; i < count; i++)
				items[held++] = (PfoHeapItem){batch->bounds[places[i]], batch->source,
											  batch->first + places[i], batch->tag};
			for (int i = 0; i < count; i++)
				batch->bounds[places[i]] = INFINITY;
			batch->least = pfo_kernels->least(batch->bounds, batch->room);
		}
		pool->least = Min(pool->least, batch->least);
		if (held >= PFO_POOL_BATCH)
		{
			receiver(items, held, argument);
			held = 0;
		}
	}
	if (held > 0)
		receiver(items, held, argument);
}
