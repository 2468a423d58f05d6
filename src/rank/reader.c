/*
 * Fetching rows, testing and measuring them, and keeping what their owner needs of them.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/snapmgr.h"

#include "core/assert.h"
#include "pages/test_points.h"
#include "rank/reader.h"
#include "types/compat.h"

/* Rows that load while one is measured. */
#define WARM_AHEAD 2

/* A row whose vector lies in the TOAST table, and waits to be read with others. */
typedef struct Waiting
{
	HeapTuple tuple;
	ItemPointerData root;
	char pointer[TOAST_POINTER_SIZE];
} Waiting;

void
pfo_reader_begin(PfoReader *reader)
{
	reader->fetch = table_index_fetch_begin(reader->heap);
	reader->row_context = AllocSetContextCreate(CurrentMemoryContext, "pfo row",
												ALLOCSET_START_SMALL_SIZES);
	if (reader->index->rd_index->indkey.values[0] != InvalidAttrNumber)
		return;
	reader->state = CreateExecutorState();
	reader->expression = ExecPrepareExpr(
		linitial(RelationGetIndexExpressions(reader->index)), reader->state);
	GetPerTupleExprContext(reader->state)->ecxt_scantuple = reader->slot;
}

void
pfo_reader_rest(PfoReader *reader, bool closes)
{
	if (reader->toast)
		(closes ? pfo_toast_end : pfo_toast_rest)(reader->toast);
	if (closes)
		reader->toast = NULL;
}

void
pfo_reader_end(PfoReader *reader)
{
	pfo_reader_rest(reader, true);
	if (reader->state)
		FreeExecutorState(reader->state);
	MemoryContextDelete(reader->row_context);
	table_index_fetch_end(reader->fetch);
}

/*
 * A scan may hold a TID for long, or read it from a page that a flush or a merge has
 * freed and VACUUM no longer marks. Then only the table's page shows that a row is gone.
 */
static void
test_missing_row(const PfoReader *reader)
{
	Buffer buffer;

	if (!pfo_mvcc_is_old(reader->mvcc) ||
		reader->heap->rd_rel->relam != HEAP_TABLE_AM_OID)
		return;
	buffer = ((IndexFetchHeapData *) reader->fetch)->xs_cbuf;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	pfo_test_for_old_mvcc(reader->mvcc, reader->heap, buffer);
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
}

/* The TID is passed by value, because following a HOT chain overwrites it. */
bool
pfo_reader_fetch(PfoReader *reader, ItemPointerData root)
{
	bool again = false;

	pfo_test_point("scan-fetch");
	reader->counters->pages += ItemPointerGetBlockNumber(&root) != reader->block;
	reader->block = ItemPointerGetBlockNumber(&root);
	if (table_index_fetch_tuple(reader->fetch, &root, reader->mvcc, reader->slot, &again,
								NULL))
		return true;
	test_missing_row(reader);
	return false;
}

void
pfo_reader_confirm(PfoReader *reader, ItemPointerData root)
{
	if (pfo_mvcc_is_old(reader->mvcc))
		pfo_reader_fetch(reader, root);
}

bool
pfo_reader_test(PfoReader *reader)
{
	bool passes = !reader->test || reader->test(reader->slot, reader->owner);

	CHECK_FOR_INTERRUPTS();
	reader->counters->heap_reads++;
	reader->counters->filtered += !passes;
	reader->rejects |= !passes;
	return passes;
}

/* As it is stored. NULL for an SQL NULL, and where no one needs it. */
static struct varlena *
indexed_value(PfoReader *reader)
{
	bool null = true;
	Datum value = 0;

	if (!reader->query && !reader->measured_test)
		return NULL;
	if (reader->expression)
	{
		ResetPerTupleExprContext(reader->state);
		value = ExecEvalExprSwitchContext(reader->expression,
										  GetPerTupleExprContext(reader->state), &null);
	}
	else
		value =
			slot_getattr(reader->slot, reader->index->rd_index->indkey.values[0], &null);
	return null ? NULL : (struct varlena *) DatumGetPointer(value);
}

/* The operator's own function gives the distance, so that any sort gets the same bits. */
static void
measure(PfoReader *reader, ItemPointerData root, struct varlena *value, bool looked_up)
{
	MemoryContext caller = MemoryContextSwitchTo(reader->row_context);
	PfoRow row = {.tid = root, .null = !value || (reader->distance && !reader->query)};
	bool passes = true;

	if (value && VARATT_IS_EXTERNAL_ONDISK(value))
	{
		memcpy(row.detoasted.pointer, value, TOAST_POINTER_SIZE);
		value = row.detoasted.value =
			looked_up ? pfo_toast_read(reader->toast, value) : pg_detoast_datum(value);
	}
	if (reader->distance && !row.null)
		row.distance = DatumGetFloat8(FunctionCall2Coll(
			reader->distance, reader->collation, PointerGetDatum(value), reader->query));
	if (reader->measured_test)
		passes = reader->measured_test(reader->slot, &row, PointerGetDatum(value),
									   reader->owner);
	MemoryContextSwitchTo(caller);
	if (passes)
		reader->sink(&row, reader->sink_argument);
	MemoryContextReset(reader->row_context);
}

static bool
look_up(PfoReader *reader, const struct varlena *value)
{
	if (!reader->toast)
	{
		MemoryContext caller =
			MemoryContextSwitchTo(MemoryContextGetParent(reader->row_context));

		reader->toast = pfo_toast_begin(reader->heap);
		MemoryContextSwitchTo(caller);
	}
	return pfo_toast_look_up(reader->toast, value);
}

void
pfo_reader_measure(PfoReader *reader, ItemPointerData root)
{
	struct varlena *value = indexed_value(reader);

	measure(reader, root, value,
			value && pfo_toast_chunks(reader->heap, value) > 0 && look_up(reader, value));
}

static void
store_tuple(PfoReader *reader, HeapTuple tuple)
{
	ExecForceStoreHeapTuple(tuple, reader->slot, false);
	reader->slot->tts_tid = tuple->t_self;
	reader->slot->tts_tableOid = RelationGetRelid(reader->heap);
}

static void
measure_waiting(PfoReader *reader, Waiting *waiting, int count)
{
	for (int i = 0; i < count; i++)
	{
		store_tuple(reader, waiting[i].tuple);
		heap_freetuple(waiting[i].tuple);
		measure(reader, waiting[i].root, (struct varlena *) waiting[i].pointer, true);
	}
}

void
pfo_reader_read(PfoReader *reader, const ItemPointerData *tids, int count)
{
	PfoRowHint hints[PFO_READ_AHEAD];
	Waiting waiting[PFO_READ_AHEAD];
	int waiting_count = 0;
	int waiting_chunks = 0;

	pfo_prefetch_rows(reader->heap, tids, count, hints);
	for (int i = 0, warmed = 0; i < count; i++)
	{
		struct varlena *value;
		int chunks;

		/* A filter that rejects rows mostly reads only their first columns. */
		for (; !reader->rejects && warmed <= i + WARM_AHEAD; warmed++)
			pfo_prefetch_row(hints, count, warmed);
		if (!pfo_reader_fetch(reader, tids[i]))
		{
			reader->counters->heap_reads++;
			continue;
		}
		if (!pfo_reader_test(reader))
			continue;
		value = indexed_value(reader);
		chunks = value ? pfo_toast_chunks(reader->heap, value) : 0;
		if (chunks == 0)
		{
			measure(reader, tids[i], value, false);
			continue;
		}

		/* It waits outside the slot, which the rows before it may need first. */
		waiting[waiting_count] = (Waiting){ExecCopySlotHeapTuple(reader->slot), tids[i]};
		memcpy(waiting[waiting_count].pointer, value, TOAST_POINTER_SIZE);
		if (waiting_chunks + chunks > PFO_READ_AHEAD)
		{
			measure_waiting(reader, waiting, waiting_count);
			waiting[0] = waiting[waiting_count];
			waiting_count = waiting_chunks = 0;
		}
		value = (struct varlena *) waiting[waiting_count].pointer;
		if (look_up(reader, value))
		{
			waiting_count++;
			waiting_chunks += chunks;
			continue;
		}
		store_tuple(reader, waiting[waiting_count].tuple);
		measure(reader, tids[i], value, false);
	}
	measure_waiting(reader, waiting, waiting_count);
}

HeapTuple
pfo_reader_copy_columns(const PfoReader *reader)
{
	TupleTableSlot *slot = reader->slot;
	TupleDesc shape = slot->tts_tupleDescriptor;
	bool nulls[MaxTupleAttributeNumber];
	HeapTuple tuple;

	if (!reader->keeps_tuples)
		return NULL;
	memset(nulls, true, shape->natts);
	for (int member = -1; (member = bms_next_member(reader->columns, member)) >= 0;)
	{
		int column = member + FirstLowInvalidHeapAttributeNumber;

		if (column > 0)
			slot_getattr(slot, column, &nulls[column - 1]);
		else if (column != SelfItemPointerAttributeNumber &&
				 column != TableOidAttributeNumber)
			return ExecCopySlotHeapTuple(slot);
	}
	tuple = heap_form_tuple(shape, slot->tts_values, nulls);
	tuple->t_self = slot->tts_tid;
	return tuple;
}

PfoRow *
pfo_reader_keep(PfoReader *reader, const PfoRow *row, bool whole)
{
	PfoRow *copy = palloc(sizeof(PfoRow));

	*copy = *row;
	copy->tuple = whole ? pfo_reader_copy_columns(reader) : NULL;
	copy->detoasted.value = whole && reader->keeps_values && row->detoasted.value
								? pg_detoast_datum_copy(row->detoasted.value)
								: NULL;
	return copy;
}

void
pfo_row_free(PfoRow *row)
{
	pfo_detoast_forget(&row->detoasted);
	if (row->detoasted.value)
		pfree(row->detoasted.value);
	if (row->tuple)
		heap_freetuple(row->tuple);
	pfree(row);
}

bool
pfo_reader_restore(PfoReader *reader, const PfoRow *row)
{
	if (!row->tuple)
		return pfo_reader_fetch(reader, row->tid);
	store_tuple(reader, row->tuple);
	return true;
}
