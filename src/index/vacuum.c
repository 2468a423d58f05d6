/*
 * VACUUM. It flushes the journal, so that every entry it must see is in a
 * snapshot, and then marks the dead ones there. Merges leave those behind.
 *
 * Each pass has a number, which it notes in the list for each snapshot that it has
 * marked. A merge's results inherit the lowest of its inputs', and a flush's has the
 * latest. So a pass is over once no snapshot has a lower number.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "forest/pool.h"
#include "index/am.h"
#include "pages/list_writer.h"
#include "pages/locks.h"
#include "pages/test_points.h"
#include "snapshots/snapshot.h"
#include "types/compat.h"
#include "upkeep/flush.h"
#include "upkeep/merge.h"
#include "upkeep/reclaim.h"

typedef struct Vacuum
{
	PfoIndex index;
	IndexBulkDeleteCallback is_dead;
	void *state;
	IndexBulkDeleteResult *stats;
	uint64 pass;
	uint32 dead; /* in the snapshot in hand */
} Vacuum;

/* Marks the TIDs in a range of one page of a locked snapshot. */
static void
mark_page(Vacuum *vacuum, PfoStream *stream, uint64 offset, size_t size)
{
	const PfoIndex *index = &vacuum->index;
	ItemPointerData tids[PFO_PAYLOAD / sizeof(ItemPointerData)];
	int marked = 0;
	GenericXLogState *record;
	Buffer buffer;
	Page page;

	/* The callback may sort or spill to disk, so it gets a copy and no buffer lock. */
	if (!pfo_stream_read(index, stream, offset, size, tids))
		pfo_corrupt(index, PFO_META_BLOCK, "A locked snapshot is no longer listed.");
	for (size_t i = 0; i < size / sizeof(ItemPointerData); i++)
	{
		if (tids[i].ip_posid != InvalidOffsetNumber &&
			vacuum->is_dead(&tids[i], vacuum->state))
		{
			tids[i].ip_posid = InvalidOffsetNumber;
			marked++;
		}
		vacuum->dead += tids[i].ip_posid == InvalidOffsetNumber;
	}
	if (marked == 0)
		return;
	buffer = pfo_stream_lock(index, stream, offset / PFO_PAYLOAD, BUFFER_LOCK_EXCLUSIVE);
	record = GenericXLogStart(index->rel);
	page = GenericXLogRegisterBuffer(record, buffer, 0);
	memcpy(PageGetContents(page) + offset % PFO_PAYLOAD, tids, size);
	pfo_page_seal(page, pfo_payload_size(page));
	GenericXLogFinish(record);
	UnlockReleaseBuffer(buffer);
	vacuum->stats->tuples_removed += marked;
}

static void
mark_snapshot(Vacuum *vacuum, PfoListed *listed)
{
	PfoSnapshot *snapshot = pfo_snapshot_open(&vacuum->index, listed);
	PfoSection rows = snapshot->header->sections[PFO_ROWS_SECTION];
	uint64 end = rows.start + rows.size;

	vacuum->dead = 0;
	for (uint64 offset = rows.start; offset < end;)
	{
		size_t size = Min(end - offset, PFO_PAYLOAD - offset % PFO_PAYLOAD);

		pfo_vacuum_delay();
		mark_page(vacuum, snapshot->stream, offset, size);
		pfo_test_point("vacuum-page");
		offset += size;
	}
	listed->dead = vacuum->dead;
	listed->vacuumed = vacuum->pass;
	pfo_list_update(&vacuum->index, listed);
}

static void
mark_if_listed(Vacuum *vacuum, uint64 id)
{
	const PfoIndex *index = &vacuum->index;
	MemoryContext caller = MemoryContextSwitchTo(AllocSetContextCreate(
		CurrentMemoryContext, "pfo vacuum", ALLOCSET_DEFAULT_SIZES));
	PfoListed listed;

	pfo_lock(index, id, true);
	pfo_test_point("vacuum-locked");
	if (pfo_list_look_up(index, id, &listed))
		mark_snapshot(vacuum, &listed);
	pfo_unlock(index, id);
	pfo_test_point("vacuum-marked");
	MemoryContextDelete(MemoryContextSwitchTo(caller));
}

/* Goes through one cut. False if that had nothing left for this pass. */
static bool
mark_list(Vacuum *vacuum)
{
	MemoryContext caller = MemoryContextSwitchTo(
		AllocSetContextCreate(CurrentMemoryContext, "pfo vacuum", ALLOCSET_SMALL_SIZES));
	PfoMeta meta;
	PfoList list = pfo_list_read(&vacuum->index, &meta);
	bool any = false;

	/* Newest first: those are the soonest to be merged into others. */
	for (uint32 i = list.count; i-- > 0;)
		if (list.snapshots[i].vacuumed < vacuum->pass)
		{
			mark_if_listed(vacuum, list.snapshots[i].id);
			any = true;
		}
	MemoryContextDelete(MemoryContextSwitchTo(caller));
	return any;
}

static uint64
begin_pass(const PfoIndex *index)
{
	PfoMetaChange change = pfo_meta_change(index);
	uint64 pass = ++change.meta->vacuums;

	pfo_meta_commit(&change);
	return pass;
}

static void
count_entries(const PfoIndex *index, IndexBulkDeleteResult *stats)
{
	PfoMeta meta;
	PfoList list = pfo_list_read(index, &meta);

	stats->num_index_tuples = (double) (pfo_journal_end(index, &meta) -
										meta.head.position + pfo_list_entries(&list));
	stats->num_pages = RelationGetNumberOfBlocks(index->rel);
}

IndexBulkDeleteResult *
pfo_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
				IndexBulkDeleteCallback callback, void *state)
{
	Vacuum vacuum = {
		{info->index}, callback, state, stats ? stats : palloc0(sizeof(*stats))};
	const PfoIndex *index = &vacuum.index;

	pfo_flush_now(index);
	vacuum.pass = begin_pass(index);
	pfo_test_point("vacuum-flushed");
	while (mark_list(&vacuum))
		CHECK_FOR_INTERRUPTS();
	count_entries(index, vacuum.stats);
	return vacuum.stats;
}

/* Any lock request cancels autovacuum, so it leaves long merges to a worker if it can. */
static void
tidy(const PfoIndex *index)
{
	PfoMergePolicy policy = {PFO_TIDY_RATIO, PFO_ANY_PAGES};
	PfoMeta meta;
	PfoList list = pfo_list_read(index, &meta);

	if (!pfo_merge_due(&meta, &list, policy))
		return;
	if (MyBackendType == B_AUTOVAC_WORKER && pfo_pool_request(index, &meta))
		policy.most_pages = PFO_SHORT_MERGE_PAGES;
	pfo_merge_some(index, policy);
}

IndexBulkDeleteResult *
pfo_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	PfoIndex index = {info->index};

	if (info->analyze_only)
		return stats;
	if (!stats)
		stats = palloc0(sizeof(*stats));

	/* First, so that the merge can use what a crash or a cancel left behind. */
	stats->pages_free = pfo_reclaim_pages(&index, info->strategy);
	stats->pages_deleted = stats->pages_free;
	tidy(&index);
	count_entries(&index, stats);
	return stats;
}
