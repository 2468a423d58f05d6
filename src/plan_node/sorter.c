/*
 * A row in the server's tuplesort is its keys, if they count, and then its part, its
 * distance and its TID. All of them are sorted on, so ties fall the same way each time.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/pg_operator.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"

#include "plan_node/sorter.h"

#define FIRST_ROOM 16
#define MOST_HELD 4096

enum
{
	PART,
	DISTANCE,
	TID,
	OWN_COLUMNS
};

static int
key_count(const PfoSorter *sorter)
{
	return sorter->by_keys ? list_length(sorter->node->plan.keys) : 0;
}

static void
make_slots(PfoSorter *sorter)
{
	int keys = key_count(sorter);
	TupleDesc shape = CreateTemplateTupleDesc(keys + OWN_COLUMNS);

	for (int i = 0; i < shape->natts; i++)
		TupleDescInitEntry(shape, (AttrNumber) (i + 1), NULL,
						   i < keys ? exprType(list_nth(sorter->node->plan.keys, i))
						   : i - keys == DISTANCE ? FLOAT8OID
												  : INT8OID,
						   -1, 0);
	sorter->in = MakeSingleTupleTableSlot(shape, &TTSOpsVirtual);
	sorter->out = MakeSingleTupleTableSlot(shape, &TTSOpsMinimalTuple);
}

static void
begin_sort(PfoSorter *sorter)
{
	const PfoPlan *plan = &sorter->node->plan;
	int keys = key_count(sorter);
	int count = keys + OWN_COLUMNS;
	AttrNumber *columns = palloc(count * sizeof(AttrNumber));
	Oid *operators = palloc(count * sizeof(Oid));
	Oid *collations = palloc0(count * sizeof(Oid));
	bool *nulls_first = palloc0(count * sizeof(bool));

	if (!sorter->in)
		make_slots(sorter);
	for (int i = 0; i < count; i++)
	{
		columns[i] = (AttrNumber) (i + 1);
		operators[i] = i - keys == DISTANCE ? Float8LessOperator : Int8LessOperator;
	}
	for (int i = 0; i < keys; i++)
	{
		operators[i] = list_nth_oid(plan->operators, i);
		collations[i] = list_nth_oid(plan->collations, i);
		nulls_first[i] = list_nth_int(plan->nulls_first, i);
	}
	sorter->sort =
		tuplesort_begin_heap(sorter->in->tts_tupleDescriptor, count, columns, operators,
							 collations, nulls_first, work_mem, NULL,
							 sorter->bound > 0 ? TUPLESORT_ALLOWBOUNDED : TUPLESORT_NONE);
	if (sorter->bound > 0)
		tuplesort_set_bound(sorter->sort, sorter->bound);
	pfree(columns);
	pfree(operators);
	pfree(collations);
	pfree(nulls_first);
}

static void
put(PfoSorter *sorter, PfoItem item)
{
	PfoPlanNode *node = sorter->node;
	ExprContext *context = node->custom.ss.ps.ps_ExprContext;
	TupleTableSlot *in = ExecClearTuple(sorter->in);
	int keys = key_count(sorter);

	CHECK_FOR_INTERRUPTS();
	if (keys > 0 && !pfo_node_fetch(node, &item))
		return;
	for (int i = 0; i < keys; i++)
		in->tts_values[i] =
			ExecEvalExprSwitchContext(pfo_node_key(node, i), context, &in->tts_isnull[i]);
	in->tts_values[keys + PART] = Int64GetDatum(pfo_node_part(node, &item));
	in->tts_values[keys + DISTANCE] = Float8GetDatum(item.distance);
	in->tts_values[keys + TID] = Int64GetDatum(itemptr_encode(&item.tid));
	in->tts_isnull[keys + PART] = in->tts_isnull[keys + TID] = false;
	in->tts_isnull[keys + DISTANCE] = item.null;
	tuplesort_puttupleslot(sorter->sort, ExecStoreVirtualTuple(in));
	ResetExprContext(context);
}

static void
move_to_sort(PfoSorter *sorter)
{
	begin_sort(sorter);
	for (int i = 0; i < sorter->count; i++)
		put(sorter, sorter->items[i]);
}

void
pfo_sorter_add(PfoSorter *sorter, const PfoItem *item, bool follows)
{
	if (!sorter->sort && sorter->count == MOST_HELD)
		move_to_sort(sorter);
	if (!sorter->sort && sorter->count == sorter->room)
	{
		sorter->room = Max(2 * sorter->room, FIRST_ROOM);
		sorter->items = sorter->items
							? repalloc(sorter->items, sorter->room * sizeof(PfoItem))
							: palloc(sorter->room * sizeof(PfoItem));
	}
	if (sorter->sort)
		put(sorter, *item);
	else
		sorter->items[sorter->count] = *item;
	sorter->disordered |= !follows && sorter->count > 0;
	sorter->count++;
}

static bool
take_sorted(PfoSorter *sorter, PfoItem *item)
{
	TupleTableSlot *out = sorter->out;
	int keys = key_count(sorter);

	if ((sorter->bound > 0 && sorter->taken++ == sorter->bound) ||
		!tuplesort_gettupleslot(sorter->sort, true, false, out, NULL))
		return false;
	slot_getallattrs(out);
	*item = (PfoItem){.null = out->tts_isnull[keys + DISTANCE]};
	item->distance = item->null ? 0 : DatumGetFloat8(out->tts_values[keys + DISTANCE]);
	itemptr_decode(&item->tid, DatumGetInt64(out->tts_values[keys + TID]));
	return true;
}

static int
compare_items(const void *first, const void *second, void *node)
{
	PfoItem a = *(const PfoItem *) first;
	PfoItem b = *(const PfoItem *) second;
	int parts = pfo_node_part(node, &a) - pfo_node_part(node, &b);

	if (parts != 0)
		return parts;
	if (!a.null && (a.distance < b.distance || a.distance > b.distance))
		return a.distance < b.distance ? -1 : 1;
	return ItemPointerCompare(&a.tid, &b.tid);
}

static void
sort(PfoSorter *sorter)
{
	if (!sorter->sort && sorter->disordered && sorter->by_keys)
		move_to_sort(sorter);
	if (sorter->sort)
		tuplesort_performsort(sorter->sort);
	else if (sorter->disordered)
		qsort_arg(sorter->items, sorter->count, sizeof(PfoItem), compare_items,
				  sorter->node);
}

bool
pfo_sorter_next(PfoSorter *sorter, PfoItem *item)
{
	if (!sorter->draining)
		sort(sorter);
	sorter->draining = true;
	if (sorter->sort && take_sorted(sorter, item))
		return true;
	if (!sorter->sort && sorter->taken < sorter->count)
	{
		*item = sorter->items[sorter->taken++];
		return true;
	}
	pfo_sorter_clear(sorter);
	return false;
}

void
pfo_sorter_clear(PfoSorter *sorter)
{
	if (sorter->sort)
	{
		ExecClearTuple(sorter->out);
		tuplesort_end(sorter->sort);
	}
	sorter->sort = NULL;
	sorter->count = sorter->taken = 0;
	sorter->disordered = sorter->draining = false;
}
