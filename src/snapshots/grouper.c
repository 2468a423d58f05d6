/*
 * Fitting at any size. Records gather in memory. If they outgrow it they go to a
 * file instead, and memory keeps a sample; cells fitted to the sample then split
 * the file into smaller ones, each of which is grouped in the same way.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "core/memory.h"
#include "snapshots/grouper.h"

#define CELLS_MAX 64

/* Cells that are still too large at this depth are hardly to be told apart. */
#define DEPTH_MAX 8

struct PfoGrouper
{
	PfoGrouping grouping;
	size_t stride;
	uint32 capacity;
	int depth;
	uint32 count;
	uint32 room;
	char *records;
	PfoSpool *overflow;
};

PfoGrouper *
pfo_grouper_begin(const PfoGrouping *grouping)
{
	PfoGrouper *grouper = palloc0(sizeof(PfoGrouper));
	int padded = grouping->codec->padded;

	grouper->grouping = *grouping;
	grouper->stride = grouping->prefix + pfo_sketch_size(padded, grouping->bits);
	grouper->capacity = pfo_fit_capacity(padded, grouper->stride, grouping->memory);
	grouper->room = PFO_BATCH_MAX;
	grouper->records = pfo_alloc(grouper->room * grouper->stride);
	return grouper;
}

static PfoItems
items_of(const PfoGrouper *grouper)
{
	const PfoGrouping *grouping = &grouper->grouping;

	return (PfoItems){grouping->codec, grouping->bits,
					  grouper->records + grouping->prefix, grouper->stride};
}

static void
fit_in_memory(PfoGrouper *grouper)
{
	PfoItems items = items_of(grouper);
	PfoBuckets buckets = pfo_fit(&items, grouper->count, grouper->grouping.random);
	uint32 start = 0;

	for (uint32 b = 0; b < buckets.count; start = buckets.ends[b++])
	{
		const PfoSketch *members[PFO_BATCH_MAX];

		for (uint32 i = start; i < buckets.ends[b]; i++)
		{
			members[i - start] = pfo_item(&items, buckets.numbers[i]);
			pfo_prefetch(members[i - start], items.stride);
		}
		grouper->grouping.sink(members, (int) (buckets.ends[b] - start),
							   grouper->grouping.argument);
	}
	pfree(buckets.numbers);
	pfree(buckets.ends);
	grouper->count = 0;
}

void
pfo_grouper_add(PfoGrouper *grouper, const void *record)
{
	size_t stride = grouper->stride;
	uint32 place;

	if (grouper->count == grouper->capacity && grouper->depth >= DEPTH_MAX)
		fit_in_memory(grouper);
	else if (grouper->count == grouper->capacity)
	{
		grouper->overflow = pfo_spool_create(0);
		pfo_spool_write(grouper->overflow, grouper->records, grouper->count * stride);
	}
	place = grouper->count++;
	if (grouper->overflow)
	{
		pfo_spool_write(grouper->overflow, record, stride);
		place = pfo_random_below(grouper->grouping.random, grouper->count);
		if (place >= grouper->capacity)
			return;
	}
	else if (place == grouper->room)
	{
		grouper->room = Min(2 * grouper->room, grouper->capacity);
		grouper->records = repalloc_huge(grouper->records, grouper->room * stride);
	}
	memcpy(grouper->records + place * stride, record, stride);
}

void
pfo_grouper_add_spool(PfoGrouper *grouper, PfoSpool *spool)
{
	char *record = palloc(grouper->stride);

	pfo_spool_seek(spool, 0);
	for (uint32 i = 0; pfo_spool_read(spool, record, grouper->stride) > 0; i++)
	{
		if (i % 1024 == 0)
			pfo_poll();
		pfo_grouper_add(grouper, record);
	}
	pfree(record);
	pfo_spool_free(spool);
}

/* Cells of half the capacity on average, so that few come out too large. */
static PfoCells *
fit_cells(PfoGrouper *grouper)
{
	PfoItems items = items_of(grouper);
	uint32 *numbers = palloc(grouper->capacity * sizeof(uint32));
	uint64 wanted = 2 * (uint64) grouper->count / grouper->capacity + 1;
	size_t each = BLCKSZ + 5 * (size_t) items.codec->padded;
	uint64 most = Min(grouper->capacity / 16, grouper->grouping.memory / 4 / each);
	PfoCells *cells;

	for (uint32 i = 0; i < grouper->capacity; i++)
		numbers[i] = i;
	cells = pfo_cells_fit(&items, numbers, grouper->capacity,
						  (int) Max(2, Min(Min(wanted, most), CELLS_MAX)),
						  grouper->grouping.random, NULL);
	pfree(numbers);
	return cells;
}

static void
fit_in_cells(PfoGrouper *grouper)
{
	PfoCells *cells = fit_cells(grouper);
	int count = cells->count;
	PfoSpool *parts[CELLS_MAX];
	char *record = palloc(grouper->stride);

	pfree(grouper->records);
	for (int i = 0; i < count; i++)
		parts[i] = pfo_spool_create(0);
	pfo_spool_seek(grouper->overflow, 0);
	for (uint32 i = 0; pfo_spool_read(grouper->overflow, record, grouper->stride) > 0;
		 i++)
	{
		int cell =
			pfo_cells_nearest(cells, (PfoSketch *) (record + grouper->grouping.prefix));

		if (i % 256 == 0)
			pfo_poll();
		pfo_spool_write(parts[cell], record, grouper->stride);
	}
	pfo_spool_free(grouper->overflow);
	pfo_cells_free(cells);
	pfree(record);

	for (int i = 0; i < count; i++)
	{
		PfoGrouper *part = pfo_grouper_begin(&grouper->grouping);
		bool no_progress = parts[i]->size == grouper->count * grouper->stride;

		part->depth = no_progress ? DEPTH_MAX : grouper->depth + 1;
		pfo_grouper_add_spool(part, parts[i]);
		pfo_grouper_finish(part);
	}
}

void
pfo_grouper_finish(PfoGrouper *grouper)
{
	if (grouper->overflow)
		fit_in_cells(grouper);
	else
	{
		if (grouper->count > 0)
			fit_in_memory(grouper);
		pfree(grouper->records);
	}
	pfree(grouper);
}
