/*
 * VACUUM. It flushes the journal, so that every entry it must see is in a
 * snapshot, and then marks the dead ones there. Merges leave those behind.
 *
 * A table is frozen only if VACUUM finishes. So the marks, which need no new page and no
 * temporary file, are all that it insists on. The rest it only attempts.
 *
 * Each pass has a number, which it notes in the manifest for each snapshot that it has
 * marked. A merge's results inherit the lowest of its inputs', and a flush's has the
 * latest. So a pass is over once no snapshot has a lower number.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "storage/proc.h"
#include "utils/memutils.h"

#include "core/assert.h"
#include "index/am.h"
#include "index/vacuum_shrink.h"
#include "index/vacuum_size.h"
#include "pages/locks.h"
#include "pages/manifest_writer.h"
#include "pages/test_points.h"
#include "snapshots/snapshot.h"
#include "upkeep/attempt.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"
#include "upkeep/reclaim.h"
#include "workers/pool.h"

typedef struct Vacuum
{
	PfoIndex index;
	IndexBulkDeleteCallback is_dead;
	void *state;
	IndexBulkDeleteResult *stats;
	uint64 pass;
	uint32 dead; /* in the snapshot in hand */

	/* Snapshots that are marked, as the manifest would have them had there been room. */
	PfoManifest unnoted;
	MemoryContext context;
} Vacuum;

static void
mark_journal_page(Vacuum *vacuum, PfoJournalReader *reader)
{
	const PfoIndex *index = &vacuum->index;
	bool dead[PFO_PAYLOAD / sizeof(PfoEntry)];
	int marked = 0;

	PFO_ASSERT(pfo_lock_is_mine(index, PFO_JOURNAL_OWNER));
	if (!pfo_journal_read(index, reader) || reader->count > (int) lengthof(dead))
		pfo_corrupt(index, reader->next.block, "The journal moved under the flush lock.");
	for (int i = 0; i < reader->count; i++)
	{
		const PfoEntry *entry = pfo_page_entry(reader->copy.data, i);
		ItemPointerData tid = entry->tid;

		dead[i] = !pfo_entry_dead(entry) && vacuum->is_dead(&tid, vacuum->state);
		marked += dead[i];
	}
	if (marked > 0)
		pfo_journal_mark_dead(index, reader, dead);
	vacuum->stats->tuples_removed += marked;
}

/* It keeps flushes off for a page at a time. What they take between is in a snapshot. */
static void
mark_journal(Vacuum *vacuum)
{
	const PfoIndex *index = &vacuum->index;
	PfoJournalReader reader;
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	reader.next = meta.head;
	for (uint64 last = meta.tail.page; reader.next.page <= last;)
	{
		pfo_poll();
		pfo_lock(index, PFO_JOURNAL_OWNER, true);
		pfo_meta_read(index, &meta);
		if (reader.next.page < meta.head.page)
			reader.next = meta.head;
		mark_journal_page(vacuum, &reader);
		pfo_unlock(index, PFO_JOURNAL_OWNER);
		pfo_test_point("vacuum-journal");
	}
}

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

	PFO_ASSERT(pfo_lock_is_mine(index, stream->id));
	PFO_ASSERT(size <= sizeof(tids) && size % sizeof(ItemPointerData) == 0);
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
note_marks(const PfoIndex *index, void *listed)
{
	pfo_manifest_update(index, listed);
}

static void
keep_unnoted(Vacuum *vacuum, const PfoStreamInfo *listed)
{
	MemoryContext caller = MemoryContextSwitchTo(vacuum->context);
	PfoManifest before = vacuum->unnoted;

	vacuum->unnoted = pfo_manifest_apply(before, (PfoManifest){1, listed});
	if (before.count > 0)
		pfree(unconstify(PfoStreamInfo *, before.snapshots));
	MemoryContextSwitchTo(caller);
}

static void
mark_snapshot(Vacuum *vacuum, PfoStreamInfo *listed)
{
	PfoSnapshot *snapshot = pfo_snapshot_open(&vacuum->index, listed);
	PfoSection rows = snapshot->header->sections[PFO_ROWS_SECTION];
	uint64 end = rows.start + rows.size;

	vacuum->dead = 0;
	for (uint64 offset = rows.start; offset < end;)
	{
		size_t size = Min(end - offset, PFO_PAYLOAD - offset % PFO_PAYLOAD);

		pfo_poll();
		mark_page(vacuum, snapshot->stream, offset, size);
		pfo_test_point("vacuum-page");
		offset += size;
	}
	listed->dead = vacuum->dead;
	listed->vacuumed = vacuum->pass;
	if (vacuum->unnoted.count > 0 ||
		!pfo_attempt(&vacuum->index, "updated with its count of dead entries", note_marks,
					 listed))
		keep_unnoted(vacuum, listed);
}

static void
mark_if_listed(Vacuum *vacuum, uint64 id)
{
	const PfoIndex *index = &vacuum->index;
	MemoryContext caller = MemoryContextSwitchTo(AllocSetContextCreate(
		CurrentMemoryContext, "pfo vacuum", ALLOCSET_DEFAULT_SIZES));
	PfoStreamInfo listed;

	pfo_lock(index, id, true);
	pfo_test_point("vacuum-locked");
	if (pfo_manifest_look_up(index, id, &listed))
		mark_snapshot(vacuum, &listed);
	pfo_unlock(index, id);
	pfo_test_point("vacuum-marked");
	MemoryContextDelete(MemoryContextSwitchTo(caller));
}

/* Goes through one cut. False if that had nothing left for this pass. */
static bool
mark_manifest(Vacuum *vacuum)
{
	MemoryContext caller = MemoryContextSwitchTo(
		AllocSetContextCreate(CurrentMemoryContext, "pfo vacuum", ALLOCSET_SMALL_SIZES));
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(&vacuum->index, &meta);
	bool any = false;

	/* Newest first: those are the soonest to be merged into others. */
	for (uint32 i = manifest.count; i-- > 0;)
		if (manifest.snapshots[i].vacuumed < vacuum->pass &&
			!pfo_manifest_find(&vacuum->unnoted, manifest.snapshots[i].id))
		{
			mark_if_listed(vacuum, manifest.snapshots[i].id);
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
count_in_journal(const PfoEntry *entry, BlockNumber block, void *count)
{
	*(double *) count += !pfo_entry_dead(entry);
}

static void
count_entries(const PfoIndex *index, IndexBulkDeleteResult *stats)
{
	PfoMeta meta;
	uint64 used;

	do
	{
		PfoManifest manifest = pfo_manifest_read(index, &meta);

		stats->num_index_tuples = (double) pfo_manifest_entries(&manifest);
		used = pfo_pages_in_use(&meta, &manifest);
	} while (!pfo_journal_visit(index, meta.head, meta.tail.page + 1, count_in_journal,
								&stats->num_index_tuples));
	stats->num_pages = RelationGetNumberOfBlocks(index->rel);
	stats->pages_deleted = stats->pages_free =
		stats->num_pages - Min(used, stats->num_pages);
}

static void
flush(const PfoIndex *index, void *argument)
{
	pfo_flush_now(index);
}

IndexBulkDeleteResult *
pfo_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
				IndexBulkDeleteCallback callback, void *state)
{
	Vacuum vacuum = {.index = {info->index},
					 .is_dead = callback,
					 .state = state,
					 .stats = stats ? stats : palloc0(sizeof(*stats)),
					 .context = CurrentMemoryContext};
	const PfoIndex *index = &vacuum.index;

	if (!pfo_attempt(index, "flushed", flush, NULL))
		mark_journal(&vacuum);
	vacuum.pass = begin_pass(index);
	pfo_test_point("vacuum-flushed");
	while (mark_manifest(&vacuum))
		CHECK_FOR_INTERRUPTS();
	return vacuum.stats;
}

static void
reclaim(const PfoIndex *index, void *strategy)
{
	pfo_reclaim_pages(index, strategy);
}

/* Writers could keep this going for ever, so it stops at what this manifest can need. */
static void
merge(const PfoIndex *index, void *argument)
{
	PfoCompactionPolicy policy = {PFO_COMPACT_FOR_READS, PFO_NO_PAGE_BUDGET};
	PfoMeta meta;

	for (uint64 left = 4 * (uint64) pfo_manifest_read(index, &meta).count + 4;
		 left > 0 && pfo_compact_once(index, policy); left--)
		continue;
}

/*
 * Any lock request cancels autovacuum, and one against wraparound holds up all DDL
 * instead. So on a large index it leaves long work to a worker.
 */
static bool
is_left_to_worker(const PfoIndex *index)
{
	PfoMeta meta;

	if (MyBackendType != B_AUTOVAC_WORKER ||
		RelationGetNumberOfBlocks(index->rel) <= PFO_SHORT_COMPACTION_PAGES)
		return false;
	pfo_meta_read(index, &meta);
	return pfo_pool_request(index, &meta) ||
		   (MyProc->statusFlags & PROC_VACUUM_FOR_WRAPAROUND) != 0;
}

IndexBulkDeleteResult *
pfo_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	PfoIndex index = {info->index};
	bool shrinking = false;

	if (info->analyze_only)
		return stats;
	if (!stats)
		stats = palloc0(sizeof(*stats));

	/* First, so that the merges can use what a crash or a cancel left behind. */
	pfo_attempt(&index, "searched for free pages", reclaim, info->strategy);
	pfo_attempt(&index, "measured", pfo_vacuum_decide, &shrinking);
	if (!is_left_to_worker(&index))
	{
		pfo_attempt(&index, "merged", merge, NULL);
		pfo_attempt(&index, "freed of its size", pfo_vacuum_size, NULL);
		if (shrinking)
			pfo_vacuum_shrink(&index);
	}
	count_entries(&index, stats);
	return stats;
}
