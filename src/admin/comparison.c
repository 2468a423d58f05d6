/*
 * Sorts entries and rows together by TID, each with a hash of every column's keys.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "executor/tuptable.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/tuplesort.h"

#include "admin/comparison.h"
#include "entries/collations.h"
#include "entries/columns.h"
#include "types/opclass.h"

/* The first sorted column holds a TID, and then which side it came from. */
#define FROM_HEAP 1

/* In place of the hash of keys that are unknown. */
#define NO_HASH 0

struct PfoComparison
{
	const PfoTarget *target;
	int columns;
	bool outdated[INDEX_MAX_KEYS];
	Tuplesortstate *sort;
	TupleTableSlot
		*slot; /* the TID, a hash for each filter column, and a row's entries */
	const PfoOpclass *opclass;
	MemoryContext row_context;
};

/* The entries that have one TID. */
typedef struct Entries
{
	uint64 tid;
	int count;
	uint32 hashes[INDEX_MAX_KEYS];
	bool uneven[INDEX_MAX_KEYS]; /* they differ among themselves */
} Entries;

PfoComparison *
pfo_comparison_begin(const PfoTarget *target)
{
	PfoComparison *comparison = palloc(sizeof(PfoComparison));
	int columns = pfo_column_count(target->index.rel);
	TupleDesc sorted = CreateTemplateTupleDesc(2 + columns);

	for (int i = 0; i <= columns + 1; i++)
		TupleDescInitEntry(sorted, (AttrNumber) (i + 1), NULL, i == 0 ? INT8OID : INT4OID,
						   -1, 0);
	comparison->target = target;
	comparison->columns = columns;
	for (int i = 0; i < columns; i++)
		comparison->outdated[i] = pfo_column_is_outdated(target->index.rel, i);
	comparison->opclass = pfo_opclass(target->index.rel);
	comparison->sort = tuplesort_begin_heap(
		sorted, 1, &(AttrNumber){1}, &(Oid){Int8LessOperator}, &(Oid){InvalidOid},
		&(bool){false}, maintenance_work_mem, NULL, TUPLESORT_NONE);
	comparison->slot = MakeSingleTupleTableSlot(sorted, &TTSOpsMinimalTuple);
	comparison->row_context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo row", ALLOCSET_DEFAULT_SIZES);
	return comparison;
}

static uint32
hash_keys(const PfoFilterKeys *keys)
{
	uint32 hash = hash_bytes((const unsigned char *) keys->keys,
							 keys->count * (int) sizeof(uint64));

	if (keys->count == 1 && keys->keys[0] == PFO_FILTER_UNKNOWN)
		return NO_HASH;
	return Max(hash, NO_HASH + 1);
}

static void
put(PfoComparison *comparison, const ItemPointerData *tid, int side, const uint32 *hashes,
	int entries)
{
	uint64 number = (uint64) ItemPointerGetBlockNumberNoCheck(tid) << 16 | tid->ip_posid;
	TupleTableSlot *slot = ExecClearTuple(comparison->slot);

	slot->tts_values[0] = UInt64GetDatum(number << 1 | side);
	for (int i = 0; i < comparison->columns; i++)
		slot->tts_values[i + 1] = Int32GetDatum((int32) hashes[i]);
	slot->tts_values[comparison->columns + 1] = Int32GetDatum(entries);
	memset(slot->tts_isnull, false, 2 + comparison->columns);
	tuplesort_puttupleslot(comparison->sort, ExecStoreVirtualTuple(slot));
}

void
pfo_comparison_add(PfoComparison *comparison, const PfoEntry *entry)
{
	uint32 hashes[INDEX_MAX_KEYS];
	PfoFilterKeys keys;

	for (int i = 0; i < comparison->columns; i++)
	{
		pfo_entry_keys(entry, i, &keys);
		hashes[i] = hash_keys(&keys);
	}
	put(comparison, &entry->tid, 0, hashes, 1);
}

static void
add_row(Relation rel, ItemPointer tid, Datum *values, bool *nulls, bool alive,
		void *argument)
{
	PfoComparison *comparison = argument;
	MemoryContext caller = MemoryContextSwitchTo(comparison->row_context);
	uint32 hashes[INDEX_MAX_KEYS];
	PfoFilterKeys keys;
	int entries = 1;

	if (comparison->opclass->several && !nulls[0])
	{
		PfoVector vector = comparison->opclass->read(values[0]);

		entries = Max(pfo_parts(&vector), 1);
	}
	for (int i = 0; i < comparison->columns; i++)
	{
		pfo_column_keys(rel, i, values, nulls, &keys);
		hashes[i] = hash_keys(&keys);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextReset(comparison->row_context);
	put(comparison, tid, FROM_HEAP, hashes, entries);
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
complain(const PfoTarget *target, uint64 tid, const char *problem)
{
	pfo_corrupt(&target->index, InvalidBlockNumber,
				psprintf("Row (%u,%u) of table \"%s\" %s.", (BlockNumber) (tid >> 16),
						 (OffsetNumber) tid, RelationGetRelationName(target->heap),
						 problem));
}

/*
 * An entry may call any column unknown, for want of room: that loses no row. Nor do the
 * keys of an outdated column, which no scan trusts.
 */
static void
judge_row(const PfoComparison *comparison, const Entries *entries)
{
	const PfoTarget *target = comparison->target;
	TupleDesc columns = RelationGetDescr(target->index.rel);
	int wanted = DatumGetInt32(comparison->slot->tts_values[comparison->columns + 1]);

	if (entries->count != wanted && wanted > 1)
		complain(target, entries->tid,
				 psprintf("has %d entries for %d vectors", entries->count, wanted));
	if (entries->count != wanted)
		complain(target, entries->tid,
				 entries->count == 0 ? "has no entry" : "has more than one entry");
	for (int i = 0; i < comparison->columns; i++)
		if (entries->uneven[i] ||
			(entries->hashes[i] != NO_HASH && !comparison->outdated[i] &&
			 entries->hashes[i] != DatumGetUInt32(comparison->slot->tts_values[i + 1])))
			complain(target, entries->tid,
					 psprintf("differs from its entry in filter column \"%s\"",
							  NameStr(TupleDescAttr(columns, i + 1)->attname)));
}

static void
judge_leftovers(const PfoTarget *target, const Entries *entries, bool vacuum_held_off)
{
	if (entries->count > 0 && vacuum_held_off &&
		!slot_exists(target->heap, entries->tid >> 16, (OffsetNumber) entries->tid))
		complain(target, entries->tid, "does not exist, and has an entry");
}

void
pfo_comparison_run(PfoComparison *comparison, Snapshot snapshot, bool vacuum_held_off)
{
	TupleTableSlot *slot = comparison->slot;
	Entries entries = {0};

	pfo_target_scan(comparison->target, snapshot, add_row, comparison);
	tuplesort_performsort(comparison->sort);
	while (tuplesort_gettupleslot(comparison->sort, true, false, slot, NULL))
	{
		uint64 first;

		CHECK_FOR_INTERRUPTS();
		slot_getallattrs(slot);
		first = DatumGetUInt64(slot->tts_values[0]);
		if (first >> 1 != entries.tid)
		{
			judge_leftovers(comparison->target, &entries, vacuum_held_off);
			entries.tid = first >> 1;
			entries.count = 0;
		}
		if (first & FROM_HEAP)
		{
			judge_row(comparison, &entries);
			entries.count = 0;
			continue;
		}
		for (int i = 0; i < comparison->columns; i++)
		{
			uint32 hash = DatumGetUInt32(slot->tts_values[i + 1]);

			entries.uneven[i] =
				entries.count > 0 && (entries.uneven[i] || entries.hashes[i] != hash);
			entries.hashes[i] = hash;
		}
		entries.count++;
	}
	judge_leftovers(comparison->target, &entries, vacuum_held_off);
}

void
pfo_comparison_end(PfoComparison *comparison)
{
	ExecDropSingleTupleTableSlot(comparison->slot);
	tuplesort_end(comparison->sort);
}
