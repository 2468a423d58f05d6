/*
 * Choosing snapshots to merge, and merging them.
 *
 * A merge holds its inputs' locks until it has published. VACUUM marks a
 * snapshot under the same lock, so it either comes before the merge reads that
 * snapshot, or finds the merged one in its place.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "pages/list_writer.h"
#include "pages/locks.h"
#include "pages/test_points.h"
#include "snapshots/snapshot_writer.h"
#include "upkeep/calibrate.h"
#include "upkeep/merge.h"

/* A snapshot is rewritten once this share of it is dead. */
#define DEAD_SHARE 0.2

/* Each takes a place in the server's table of locks. */
#define INPUTS_MAX 64

typedef struct Inputs
{
	uint32 count;
	PfoListed listed[INPUTS_MAX];
} Inputs;

static uint32
live(const PfoListed *listed)
{
	return listed->entries - listed->dead;
}

static int
smallest_first(const void *a, const void *b)
{
	return (live(a) > live(b)) - (live(a) < live(b));
}

static void
list_inputs(const PfoList *list, Inputs *inputs)
{
	PfoListed *all = palloc(list->count * sizeof(PfoListed));

	memcpy(all, list->snapshots, list->count * sizeof(PfoListed));
	qsort(all, list->count, sizeof(PfoListed), smallest_first);
	inputs->count = Min(list->count, INPUTS_MAX);
	memcpy(inputs->listed, all, inputs->count * sizeof(PfoListed));
	pfree(all);
}

/* How many of the inputs, from the smallest, the policy would merge. */
static uint32
count_due(const Inputs *inputs, PfoMergePolicy policy)
{
	uint64 smaller = 0;
	uint64 pages = 0;
	uint32 due = 0;

	for (uint32 i = 0; i < inputs->count; i++)
	{
		const PfoListed *listed = &inputs->listed[i];

		pages += listed->pages;
		if (pages > policy.most_pages || smaller + live(listed) >= PG_UINT32_MAX)
			break;
		if (live(listed) <= policy.ratio * (double) smaller ||
			listed->dead > DEAD_SHARE * listed->entries)
			due = i + 1;
		smaller += live(listed);
	}
	return due;
}

bool
pfo_merge_due(const PfoList *list, PfoMergePolicy policy)
{
	Inputs inputs;

	list_inputs(list, &inputs);
	return count_due(&inputs, policy) > 0;
}

/* Keeps the inputs that it can lock and that are still listed by then. */
static void
lock_inputs(const PfoIndex *index, Inputs *inputs, bool wait)
{
	uint32 kept = 0;

	for (uint32 i = 0; i < inputs->count; i++)
	{
		uint64 id = inputs->listed[i].id;

		if (!pfo_lock(index, id, wait))
			continue;
		if (pfo_list_look_up(index, id, &inputs->listed[kept]))
			kept++;
		else
			pfo_unlock(index, id);
	}
	inputs->count = kept;
}

static void
unlock_past(const PfoIndex *index, Inputs *inputs, uint32 kept)
{
	while (inputs->count > kept)
		pfo_unlock(index, inputs->listed[--inputs->count].id);
}

static void
add_entry(const PfoEntry *entry, BlockNumber block, void *writer)
{
	pfo_snapshot_add(writer, entry);
}

/* Merges locked inputs, and unlocks them. */
static void
merge(const PfoIndex *index, Inputs *inputs)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo merge", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PfoSnapshot *snapshots[INPUTS_MAX];
	uint32 count = inputs->count;
	PfoSeries series;
	PfoSnapshotWriter *writer;
	PfoListed merged;
	PfoMeta meta;

	pfo_test_point("merge-locked");
	pfo_meta_read(index, &meta);
	series = pfo_series_begin(index);
	writer =
		pfo_snapshot_begin(index, &meta, &series, (size_t) maintenance_work_mem * 1024);
	for (uint32 i = 0; i < count; i++)
	{
		snapshots[i] = pfo_snapshot_open(index, &inputs->listed[i]);
		if (!snapshots[i] ||
			!pfo_snapshot_visit(index, writer->encoding, snapshots[i], add_entry, writer))
			pfo_corrupt(index, PFO_META_BLOCK, "A locked snapshot is no longer listed.");
	}
	merged = pfo_snapshot_finish(writer, pfo_calibrate);
	pfo_test_point("merge-written");

	pfo_list_replace(index,
					 &(PfoReplacement){inputs->listed, count, &merged, 1, &series});
	unlock_past(index, inputs, 0);
	pfo_test_point("merge-published");
	for (uint32 i = 0; i < count; i++)
		pfo_stream_offer(index, snapshots[i]->stream);
	pfo_offers_done(index);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

bool
pfo_merge_some(const PfoIndex *index, PfoMergePolicy policy)
{
	PfoMeta meta;
	PfoList list = pfo_list_read(index, &meta);
	Inputs inputs;

	list_inputs(&list, &inputs);
	inputs.count = count_due(&inputs, policy);
	lock_inputs(index, &inputs, false);
	unlock_past(index, &inputs, count_due(&inputs, policy));
	if (inputs.count == 0)
		return false;
	merge(index, &inputs);
	return true;
}

void
pfo_merge_all(const PfoIndex *index)
{
	for (bool whole = false; !whole;)
	{
		PfoMeta meta;
		PfoList list = pfo_list_read(index, &meta);
		Inputs inputs;

		list_inputs(&list, &inputs);
		pfo_listed_sort(inputs.listed, inputs.count);
		lock_inputs(index, &inputs, true);
		whole = inputs.count == list.count;

		/* A merge that we waited for has left a snapshot that we did not list: go again.
		 */
		if (inputs.count == Min(list.count, INPUTS_MAX) &&
			(inputs.count > 1 || (inputs.count == 1 && inputs.listed[0].dead > 0)))
			merge(index, &inputs);
		unlock_past(index, &inputs, 0);
	}
}
