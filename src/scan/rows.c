/*
 * Fetching heap rows and computing their exact distances.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "utils/snapmgr.h"

#include "pages/test_points.h"
#include "scan/rows.h"
#include "types/compat.h"

/* A larger value is read again if it is needed: a few would fill the scan's memory. */
#define KEPT_BYTES (64 * 1024)

void
pfo_rows_begin(PfoRows *rows, IndexScanDesc scan)
{
	rows->scan = scan;
	rows->fetch = table_index_fetch_begin(scan->heapRelation);
	rows->slot = table_slot_create(scan->heapRelation, NULL);
	rows->toast.context = CurrentMemoryContext;
	rows->row_context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo row", ALLOCSET_SMALL_SIZES);
	if (scan->indexRelation->rd_index->indkey.values[0] != InvalidAttrNumber)
		return;
	rows->state = CreateExecutorState();
	rows->expression = ExecPrepareExpr(
		linitial(RelationGetIndexExpressions(scan->indexRelation)), rows->state);
	GetPerTupleExprContext(rows->state)->ecxt_scantuple = rows->slot;
}

void
pfo_rows_end(PfoRows *rows)
{
	if (!rows->fetch)
		return;
	pfo_toast_end(&rows->toast);
	if (rows->state)
		FreeExecutorState(rows->state);
	MemoryContextDelete(rows->row_context);
	ExecDropSingleTupleTableSlot(rows->slot);
	table_index_fetch_end(rows->fetch);
}

/*
 * A scan may hold a TID for long, or read it from a page that a flush or a merge has
 * freed and VACUUM no longer marks. Then only the table's page shows that a row is gone.
 */
static void
test_missing_row(IndexFetchTableData *fetch, Snapshot mvcc)
{
	Buffer buffer;

	if (!pfo_mvcc_is_old(mvcc) || fetch->rel->rd_rel->relam != HEAP_TABLE_AM_OID)
		return;
	buffer = ((IndexFetchHeapData *) fetch)->xs_cbuf;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	pfo_test_for_old_mvcc(mvcc, fetch->rel, buffer);
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
}

/* The TID is passed by value, because following a HOT chain overwrites it. */
bool
pfo_fetch_row(IndexFetchTableData *fetch, ItemPointerData root, Snapshot mvcc,
			  TupleTableSlot *slot)
{
	bool again = false;

	if (table_index_fetch_tuple(fetch, &root, mvcc, slot, &again, NULL))
		return true;
	test_missing_row(fetch, mvcc);
	return false;
}

static bool
fetch(PfoRows *rows, ItemPointerData root)
{
	pfo_test_point("scan-fetch");
	return pfo_fetch_row(rows->fetch, root, rows->scan->xs_snapshot, rows->slot);
}

void
pfo_rows_confirm(PfoRows *rows, const PfoRow *row)
{
	if (pfo_mvcc_is_old(rows->scan->xs_snapshot))
		fetch(rows, row->tid);
}

static Datum
indexed_value(PfoRows *rows, PfoRow *row)
{
	struct varlena *stored;
	Datum value;

	if (rows->expression)
	{
		ResetPerTupleExprContext(rows->state);
		value = ExecEvalExprSwitchContext(
			rows->expression, GetPerTupleExprContext(rows->state), &row->null);
	}
	else
		value = slot_getattr(rows->slot,
							 rows->scan->indexRelation->rd_index->indkey.values[0],
							 &row->null);
	stored = (struct varlena *) DatumGetPointer(value);
	if (row->null || !VARATT_IS_EXTERNAL_ONDISK(stored))
		return value;
	memcpy(row->detoasted.pointer, stored, TOAST_POINTER_SIZE);
	row->detoasted.value = pfo_toast_read(&rows->toast, rows->scan->heapRelation, stored);
	return PointerGetDatum(row->detoasted.value);
}

static Datum
call_key(const PfoVectorKey *key, Datum value)
{
	return FunctionCall2Coll(&key->key->sk_func, key->key->sk_collation, value,
							 key->argument);
}

/* The operators' own functions, so that a sort above the scan gets the same bits. */
static bool
apply_keys(PfoRows *rows, PfoRow *row, Datum value)
{
	IndexScanDesc scan = rows->scan;
	bool within = !row->null || rows->ball_count == 0;
	MemoryContext caller = MemoryContextSwitchTo(rows->row_context);

	for (int i = 0; within && i < rows->ball_count; i++)
		within = DatumGetBool(call_key(&rows->balls[i], value));
	for (int i = 0; within && !row->null && i < scan->numberOfOrderBys; i++)
		if (!(scan->orderByData[i].sk_flags & SK_ISNULL))
			row->distances[i] = DatumGetFloat8(call_key(&rows->queries[i], value));
	MemoryContextSwitchTo(caller);
	MemoryContextReset(rows->row_context);
	return within;
}

static bool
passes_test(PfoRows *rows, bool visible, PfoCounters *counters)
{
	MemoryContext caller;
	PfoVerdict verdict;

	if (!rows->test)
		return visible;
	caller = MemoryContextSwitchTo(rows->row_context);
	verdict = rows->test(visible ? rows->slot : NULL, rows->test_argument);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(rows->row_context);
	counters->filtered += visible && verdict == PFO_ROW_REJECT;
	rows->rejects |= verdict == PFO_ROW_REJECT;
	rows->gave_up = verdict == PFO_ROW_GIVE_UP;
	return visible && verdict == PFO_ROW_KEEP;
}

PfoRow *
pfo_rows_read(PfoRows *rows, ItemPointerData tid, bool keep_value, PfoCounters *counters)
{
	PfoRow *row;

	if (rows->gave_up)
		return NULL;
	counters->heap_reads++;
	if (!passes_test(rows, fetch(rows, tid), counters))
		return NULL;
	row = pfo_row_create(rows->scan->numberOfOrderBys);
	row->tid = tid;
	if (rows->scan->numberOfOrderBys == 0 && rows->ball_count == 0)
		return row;
	if (!apply_keys(rows, row, indexed_value(rows, row)))
	{
		pfo_row_free(row);
		return NULL;
	}
	if (row->detoasted.value &&
		(!keep_value || VARSIZE(row->detoasted.value) > KEPT_BYTES))
	{
		pfree(row->detoasted.value);
		row->detoasted.value = NULL;
	}
	return row;
}

PfoRow *
pfo_row_create(int distances)
{
	return palloc0(offsetof(PfoRow, distances) + distances * sizeof(double));
}

void
pfo_row_free(PfoRow *row)
{
	pfo_detoast_forget(&row->detoasted);
	if (row->detoasted.value)
		pfree(row->detoasted.value);
	pfree(row);
}
