/*
 * Choosing snapshots to merge, and merging them.
 *
 * A merge holds its inputs' locks until it has published. VACUUM marks a
 * snapshot under the same lock, so it either comes before the merge reads that
 * snapshot, or finds the merged one in its place.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "pages/locks.h"
#include "pages/test_points.h"
#include "snapshots/snapshot_writer.h"
#include "upkeep/calibrate.h"
#include "upkeep/merge.h"

/* A snapshot is rewritten once this share of it is dead. */
#define DEAD_SHARE 0.2

/* How many of the smallest snapshots are merged when the list is full. */
#define MERGED_FOR_ROOM 8

/* Leaves the other half of the list to flushes, which then never wait for a merge. */
#define INPUTS_MAX (PFO_MAX_SNAPSHOTS / 2)

typedef struct Inputs
{
	uint32 count;
	PfoListed listed[PFO_MAX_SNAPSHOTS];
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

static int
oldest_id_first(const void *a, const void *b)
{
	return ((const PfoListed *) a)->id < ((const PfoListed *) b)->id ? -1 : 1;
}

static void
list_inputs(const PfoMeta *meta, int (*order)(const void *, const void *), Inputs *inputs)
{
	inputs->count = meta->count;
	memcpy(inputs->listed, meta->snapshots, meta->count * sizeof(PfoListed));
	qsort(inputs->listed, inputs->count, sizeof(PfoListed), order);
}

/* How many of the inputs, from the smallest, the policy would merge. */
static uint32
count_due(const Inputs *inputs, PfoMergePolicy policy)
{
	uint64 smaller = 0;
	uint64 pages = 0;
	uint32 due = 0;

	for (uint32 i = 0; i < Min(inputs->count, INPUTS_MAX); i++)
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
pfo_merge_due(const PfoMeta *meta, PfoMergePolicy policy)
{
	Inputs inputs;

	list_inputs(meta, smallest_first, &inputs);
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
		const PfoListed *now;
		PfoMeta meta;

		if (!pfo_lock(index, id, wait))
			continue;
		pfo_meta_read(index, &meta);
		now = pfo_meta_snapshot(&meta, id);
		if (now)
			inputs->listed[kept++] = *now;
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

static void
offer_run(const void *index, BlockNumber first, uint32 count)
{
	pfo_offer_pages(index, first, count);
}

static void
publish(const PfoIndex *index, const Inputs *inputs, const PfoListed *merged)
{
	PfoMetaChange change = pfo_meta_change(index);
	PfoMeta *meta = change.meta;

	for (uint32 i = 0; i < inputs->count; i++)
	{
		PfoListed *gone = pfo_meta_snapshot(meta, inputs->listed[i].id);

		if (!gone)
			pfo_corrupt(index, PFO_META_BLOCK, "A locked snapshot is no longer listed.");
		meta->count--;
		memmove(gone, gone + 1,
				(meta->snapshots + meta->count - gone) * sizeof(PfoListed));
	}
	pfo_snapshot_list(meta, merged);
	pfo_meta_commit(&change);
}

/* Merges locked inputs, and unlocks them. */
static void
merge(const PfoIndex *index, Inputs *inputs)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo merge", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PfoSnapshot *snapshots[PFO_MAX_SNAPSHOTS];
	uint32 count = inputs->count;
	uint64 oldest = PG_UINT64_MAX;
	PfoSnapshotWriter *writer;
	PfoListed merged;
	PfoMeta meta;

	pfo_test_point("merge-locked");
	pfo_meta_read(index, &meta);
	writer = pfo_snapshot_begin(index, &meta, (size_t) maintenance_work_mem * 1024);
	for (uint32 i = 0; i < count; i++)
	{
		snapshots[i] = pfo_snapshot_open(index, &inputs->listed[i]);
		if (!snapshots[i] ||
			!pfo_snapshot_visit(index, writer->encoding, snapshots[i], add_entry, writer))
			pfo_corrupt(index, PFO_META_BLOCK, "A locked snapshot is no longer listed.");
		oldest = Min(oldest, inputs->listed[i].oldest);
	}
	merged = pfo_snapshot_finish(writer, pfo_calibrate);
	merged.oldest = oldest;
	pfo_test_point("merge-written");

	publish(index, inputs, &merged);
	pfo_unlock(index, merged.id);
	unlock_past(index, inputs, 0);
	pfo_test_point("merge-published");
	for (uint32 i = 0; i < count; i++)
		pfo_stream_visit_runs(snapshots[i]->stream, offer_run, index);
	pfo_offers_done(index);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

bool
pfo_merge_some(const PfoIndex *index, PfoMergePolicy policy)
{
	PfoMeta meta;
	Inputs inputs;

	pfo_meta_read(index, &meta);
	list_inputs(&meta, smallest_first, &inputs);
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
	PfoMeta meta;
	Inputs inputs;

	/* A merge that we waited for has left a snapshot that we did not list: go again. */
	do
	{
		pfo_meta_read(index, &meta);
		list_inputs(&meta, oldest_id_first, &inputs);
		lock_inputs(index, &inputs, true);
		if (inputs.count < meta.count)
			unlock_past(index, &inputs, 0);
	} while (inputs.count < meta.count);

	if (inputs.count > 1 || (inputs.count == 1 && inputs.listed[0].dead > 0))
		merge(index, &inputs);
	unlock_past(index, &inputs, 0);
}

void
pfo_merge_for_room(const PfoIndex *index)
{
	PfoMeta meta;
	Inputs inputs;

	pfo_meta_read(index, &meta);
	list_inputs(&meta, smallest_first, &inputs);
	lock_inputs(index, &inputs, false);
	unlock_past(index, &inputs, inputs.count > 1 ? MERGED_FOR_ROOM : 0);
	if (inputs.count > 0)
		merge(index, &inputs);
	else
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, 10,
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		pfo_poll();
	}
}
