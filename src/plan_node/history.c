/*
 * Keeps each row's TID and distance in the server's tuplestore.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/tuplestore.h"

#include "plan_node/history.h"
#include "plan_node/page.h"

typedef struct PfoHistory
{
	Tuplestorestate *rows;
	TupleTableSlot *slot;
	int64 count;
	int64 position; /* of the current row, from 1 */
	bool whole;
} PfoHistory;

void
pfo_history_begin(PfoPlanNode *node)
{
	PfoHistory *history = node->history = palloc0(sizeof(PfoHistory));
	TupleDesc shape = CreateTemplateTupleDesc(2);

	TupleDescInitEntry(shape, 1, NULL, INT8OID, -1, 0);
	TupleDescInitEntry(shape, 2, NULL, FLOAT8OID, -1, 0);
	history->slot = MakeSingleTupleTableSlot(shape, &TTSOpsMinimalTuple);
	history->rows = tuplestore_begin_heap(true, false, work_mem);
}

static void
add_row(PfoPlanNode *node)
{
	PfoHistory *history = node->history;
	PfoItem item;

	history->whole = !pfo_page_next(node, &item);
	if (history->whole)
		return;
	tuplestore_putvalues(history->rows, history->slot->tts_tupleDescriptor,
						 (Datum[]){Int64GetDatum(itemptr_encode(&item.tid)),
								   Float8GetDatum(item.distance)},
						 (bool[]){false, item.null});
	history->count++;
}

/* A row is added before it is asked for, so the store meets its end only at the real one.
 */
bool
pfo_history_next(PfoPlanNode *node, PfoItem *item, bool forward)
{
	PfoHistory *history = node->history;
	TupleTableSlot *slot = history->slot;

	if (forward && history->position == history->count && !history->whole)
		add_row(node);
	history->position = forward ? Min(history->position, history->count) + 1
								: Max(history->position - 1, 0);
	if (!tuplestore_gettupleslot(history->rows, forward, false, slot))
		return false;
	slot_getallattrs(slot);
	*item = (PfoItem){DatumGetFloat8(slot->tts_values[1]), .null = slot->tts_isnull[1]};
	itemptr_decode(&item->tid, DatumGetInt64(slot->tts_values[0]));
	return true;
}

void
pfo_history_end(PfoPlanNode *node)
{
	ExecClearTuple(node->history->slot);
	tuplestore_end(node->history->rows);
	node->history = NULL;
}
