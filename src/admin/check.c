/*
 * pfo_check(): verifies one cut of an index, and compares its TIDs with the heap.
 * It runs beside writers, flushes and merges, and on a standby.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "catalog/index.h"
#include "catalog/pg_am.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/tuplesort.h"

#include "admin/target.h"
#include "pages/list.h"
#include "snapshots/entry_reader.h"
#include "types/compat.h"

/* One sort holds both sides: a TID, and then which side it came from. */
#define FROM_HEAP 1

typedef struct Check
{
	PfoTarget target;
	Snapshot snapshot;
	bool vacuum_held_off;
	const PfoEncoding *encoding;
	Tuplesortstate *tids;
	uint64 entries; /* not dead, in the tier in hand */
} Check;

static void
put_tid(Check *check, const ItemPointerData *tid, int side)
{
	uint64 number = (uint64) ItemPointerGetBlockNumberNoCheck(tid) << 16 | tid->ip_posid;

	tuplesort_putdatum(check->tids, UInt64GetDatum(number << 1 | side), false);
}

static void
note_entry(const PfoEntry *entry, uint32 row, BlockNumber block, void *argument)
{
	Check *check = argument;

	pfo_entry_check(&check->target.index, check->encoding, entry, block);
	put_tid(check, &entry->tid, 0);
	check->entries++;
}

static void
note_row(Relation rel, ItemPointer tid, Datum *values, bool *nulls, bool alive,
		 void *check)
{
	put_tid(check, tid, FROM_HEAP);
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

static bool
check_snapshot(Check *check, const PfoListed *listed)
{
	const PfoIndex *index = &check->target.index;
	PfoSnapshot *snapshot = pfo_snapshot_open(index, listed);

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
	PfoList list = pfo_list_read(index, &meta);

	check->encoding = pfo_encoding(index, &meta);

	/* The encoding and the list may come from the cache, so read their pages too. */
	if (meta.centre.id != 0)
		pfo_stream_open(index, &meta.centre);
	if ((meta.list.id != 0 && !pfo_list_open(index, &meta)) ||
		!check_journal(check, &meta))
		return false;

	/* Newest first: those are the soonest to be merged away. */
	for (int i = (int) list.count - 1; i >= 0; i--)
		if (!check_snapshot(check, &list.snapshots[i]))
			return false;
	return true;
}

static bool
slot_exists(Relation heap, BlockNumber block, OffsetNumber offset)
{
	Buffer buffer;
	Page page;
	bool exists;

	if (block >= RelationGetNumberOfBlocks(heap))
		return false;
	buffer = ReadBuffer(heap, block);
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	page = BufferGetPage(buffer);
	exists = offset <= PageGetMaxOffsetNumber(page) &&
			 ItemIdIsUsed(PageGetItemId(page, offset));
	UnlockReleaseBuffer(buffer);
	return exists;
}

static void
judge(const Check *check, uint64 tid, int entries, bool visible)
{
	BlockNumber block = tid >> 16;
	OffsetNumber offset = tid & 0xffff;
	const char *problem = NULL;

	if (visible && entries == 0)
		problem = "has no entry";
	else if (visible && entries > 1)
		problem = "has more than one entry";
	else if (!visible && check->vacuum_held_off &&
			 !slot_exists(check->target.heap, block, offset))
		problem = "does not exist, and has an entry";
	if (problem)
		pfo_corrupt(&check->target.index, InvalidBlockNumber,
					psprintf("Row (%u,%u) of table \"%s\" %s.", block, offset,
							 RelationGetRelationName(check->target.heap), problem));
}

static void
compare_with_heap(Check *check)
{
	uint64 tid = 0;
	int entries = 0;
	Datum value;
	bool null;

	pfo_target_scan(&check->target, check->snapshot, note_row, check);
	tuplesort_performsort(check->tids);
	while (pfo_tuplesort_getdatum(check->tids, &value, &null))
	{
		CHECK_FOR_INTERRUPTS();
		if (DatumGetUInt64(value) >> 1 != tid && entries > 0)
		{
			judge(check, tid, entries, false);
			entries = 0;
		}
		tid = DatumGetUInt64(value) >> 1;
		if (DatumGetUInt64(value) & FROM_HEAP)
		{
			judge(check, tid, entries, true);
			entries = 0;
		}
		else
			entries++;
	}
	if (entries > 0)
		judge(check, tid, entries, false);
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
		check->tids = tuplesort_begin_datum(INT8OID, Int8LessOperator, InvalidOid, false,
											maintenance_work_mem, NULL, TUPLESORT_NONE);
		whole = check_structure(check);
		if (whole)
			compare_with_heap(check);
		tuplesort_end(check->tids);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

PG_FUNCTION_INFO_V1(pfo_check);

Datum
pfo_check(PG_FUNCTION_ARGS)
{
	ListCell *cell;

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
		pfo_target_as_owner(&check.target, check_index, &check);
		UnregisterSnapshot(check.snapshot);
		if (check.vacuum_held_off)
			UnlockRelation(check.target.heap, ShareUpdateExclusiveLock);
		pfo_target_close(&check.target, AccessShareLock);
	}
	PG_RETURN_VOID();
}
