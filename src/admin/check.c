/*
 * pfo_check(): verifies one cut of an index, and compares its entries with the heap.
 * It runs beside writers, flushes and merges, and on a standby.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "catalog/index.h"
#include "catalog/pg_am.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "admin/citus.h"
#include "admin/comparison.h"
#include "entries/collations.h"
#include "entries/columns.h"
#include "pages/manifest.h"
#include "snapshots/entry_reader.h"
#include "types/compat.h"

typedef struct Check
{
	PfoTarget target;
	Snapshot snapshot;
	bool vacuum_held_off;
	const PfoEncoding *encoding;
	PfoComparison *comparison;
	uint64 entries; /* not dead, in the tier in hand */
} Check;

static void
note_entry(const PfoEntry *entry, uint32 row, BlockNumber block, void *argument)
{
	Check *check = argument;

	pfo_entry_check(&check->target.index, check->encoding, entry, block);
	if (pfo_entry_dead(entry))
		return;
	pfo_comparison_add(check->comparison, entry);
	check->entries++;
}

/* Like the rest of the structure's checks, false if the cut has gone stale. */
static bool
check_journal(Check *check, const PfoMeta *meta)
{
	const PfoIndex *index = &check->target.index;
	PfoJournalReader reader = {.mark.block = PFO_META_BLOCK, .next = meta->head};

	while (reader.next.page <= meta->tail.page)
	{
		pfo_poll();
		if (!pfo_block_exists(index, reader.next.block) ||
			(reader.next.page == meta->tail.page &&
			 reader.next.block != meta->tail.block))
			pfo_corrupt(index, reader.mark.block,
						"The journal does not lead to its tail.");
		if (!pfo_journal_read(index, &reader))
			return false;
		for (int i = 0; i < reader.count; i++)
			note_entry(pfo_page_entry(reader.copy.data, i), i, reader.mark.block, check);
	}
	if (reader.next.block != InvalidBlockNumber)
	{
		PfoMeta now;

		pfo_meta_read(index, &now);
		if (now.tail.page == meta->tail.page)
			pfo_corrupt(index, reader.mark.block, "The journal goes on past its tail.");
	}
	return true;
}

/* Checks the manifest, which VACUUM, merges and shrinking take on trust. */
static void
check_listing(const PfoIndex *index, const PfoMeta *meta, const PfoStreamInfo *listed)
{
	if (listed->id >= meta->next_id)
		pfo_corrupt(index, PFO_META_BLOCK,
					"A snapshot has an id that is yet to be given.");
	if (listed->vacuumed > meta->vacuums)
		pfo_corrupt(index, PFO_META_BLOCK, "A snapshot is ahead of VACUUM.");
	if (listed->tier > PFO_TIER_MAX ||
		(listed->tier != PFO_TIER_YOUNG && listed->region == 0))
		pfo_corrupt(index, PFO_META_BLOCK, "A snapshot has no proper tier and region.");
}

static bool
check_snapshot(Check *check, const PfoStreamInfo *listed)
{
	const PfoIndex *index = &check->target.index;
	PfoSnapshot *snapshot = pfo_snapshot_open(index, listed);

	if (snapshot && listed->pages != snapshot->stream->pages +
										 list_length(snapshot->stream->block_map_blocks))
		pfo_corrupt(index, PFO_META_BLOCK, "A snapshot has another size than is listed.");

	/* Each page's stamp and checksum are checked when it is first locked. */
	for (uint32 place = 0; snapshot && place < snapshot->stream->pages; place++)
	{
		Buffer buffer =
			pfo_stream_lock(index, snapshot->stream, place, BUFFER_LOCK_SHARE);

		if (!BufferIsValid(buffer))
			return false;
		UnlockReleaseBuffer(buffer);
		pfo_poll();
	}
	check->entries = 0;
	if (!snapshot ||
		!pfo_snapshot_visit(index, check->encoding, snapshot,
							(size_t) maintenance_work_mem * 1024 / 8, note_entry, check))
		return false;
	if (check->entries > listed->entries - listed->dead)
		pfo_corrupt(index, PFO_META_BLOCK,
					"A snapshot has fewer dead entries than are listed.");
	return pfo_snapshot_check(index, check->encoding, snapshot);
}

static bool
check_structure(Check *check)
{
	const PfoIndex *index = &check->target.index;
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);

	if (meta.columns != (uint32) pfo_column_count(index->rel))
		pfo_corrupt(index, PFO_META_BLOCK, "It has another number of filter columns.");
	check->encoding = pfo_encoding(index, &meta);

	/* The encoding and the manifest may be cached, so read their pages too. */
	if (meta.centre.id != 0)
		pfo_stream_open(index, &meta.centre);
	if ((meta.manifest.id != 0 && !pfo_manifest_open(index, &meta)) ||
		!check_journal(check, &meta))
		return false;

	for (uint32 i = 0; i < manifest.count; i++)
		check_listing(index, &meta, &manifest.snapshots[i]);

	/* Newest first: those are the soonest to be merged away. */
	for (int i = (int) manifest.count - 1; i >= 0; i--)
		if (!check_snapshot(check, &manifest.snapshots[i]))
			return false;
	return true;
}

static void
check_index(void *argument)
{
	Check *check = argument;
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo check", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	for (bool whole = false; !whole; MemoryContextReset(context))
	{
		check->comparison = pfo_comparison_begin(&check->target);
		whole = check_structure(check);
		if (whole)
			pfo_comparison_run(check->comparison, check->snapshot,
							   check->vacuum_held_off);
		pfo_comparison_end(check->comparison);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

static void
report_outdated_columns(Relation index)
{
	for (int i = 0; i < pfo_column_count(index); i++)
		if (pfo_column_is_outdated(index, i))
			ereport(
				NOTICE,
				errmsg("index \"%s\" does not narrow searches by filter column \"%s\"",
					   RelationGetRelationName(index),
					   NameStr(TupleDescAttr(RelationGetDescr(index), i + 1)->attname)),
				errdetail("It may have been built under another version of the "
						  "column's collation. Queries still give the right rows."),
				errhint("REINDEX it to make them fast again."));
}

PG_FUNCTION_INFO_V1(pfo_check);

Datum
pfo_check(PG_FUNCTION_ARGS)
{
	ListCell *cell;

	if (pfo_citus_forward(PG_GETARG_OID(0), PFO_MAY_READ, "pfo_check"))
		PG_RETURN_VOID();
	foreach (cell, pfo_target_leaves(PG_GETARG_OID(0), PFO_MAY_READ))
	{
		Check check;

		if (!pfo_target_open(lfirst_oid(cell), AccessShareLock, &check.target))
			ereport(
				ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("index with OID %u has no contents to check", lfirst_oid(cell)));

		/* Only while no VACUUM runs is an entry for an empty heap slot surely wrong. */
		check.vacuum_held_off =
			!RecoveryInProgress() &&
			check.target.heap->rd_rel->relam == HEAP_TABLE_AM_OID &&
			ConditionalLockRelation(check.target.heap, ShareUpdateExclusiveLock);

		/* Before the cut, so that the cut holds every row that it sees. */
		check.snapshot = RegisterSnapshot(GetTransactionSnapshot());
		pfo_target_require_complete(&check.target, check.snapshot);
		pfo_target_run(&check.target, check_index, &check);
		report_outdated_columns(check.target.index.rel);
		UnregisterSnapshot(check.snapshot);
		if (check.vacuum_held_off)
			UnlockRelation(check.target.heap, ShareUpdateExclusiveLock);
		pfo_target_close(&check.target, AccessShareLock);
	}
	PG_RETURN_VOID();
}
