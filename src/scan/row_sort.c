/*
 * Sorting TIDs and rows with the server's tuplesort.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/tuptable.h"
#include "miscadmin.h"
#include "utils/tuplesort.h"

#include "scan/row_sort.h"
#include "types/compat.h"

/* A sorted row is its group, its distances and its TID, and all of them are keys. */
struct PfoRowSort
{
	int distances;
	Tuplesortstate *tids; /* each doubled, plus 1 unless it is barred */
	int64 latest;		  /* of the TIDs that have come out */
	bool tids_sorted;
	Tuplesortstate *rows;
	bool rows_sorted;
	TupleTableSlot *in;
	TupleTableSlot *out;
};

PfoRowSort *
pfo_row_sort_begin(int distances, size_t memory)
{
	PfoRowSort *sort = palloc0(sizeof(PfoRowSort));
	int kilobytes = (int) Max(memory / 1024, 64);
	int count = distances + 2;
	TupleDesc shape = CreateTemplateTupleDesc(count);
	AttrNumber *columns = palloc(count * sizeof(AttrNumber));
	Oid *operators = palloc(count * sizeof(Oid));

	for (int i = 0; i < count; i++)
	{
		bool is_distance = i > 0 && i <= distances;

		columns[i] = (AttrNumber) (i + 1);
		operators[i] = is_distance ? Float8LessOperator : Int8LessOperator;
		TupleDescInitEntry(shape, columns[i], NULL, is_distance ? FLOAT8OID : INT8OID, -1,
						   0);
	}
	sort->distances = distances;
	sort->latest = -1;
	sort->tids = tuplesort_begin_datum(INT8OID, Int8LessOperator, InvalidOid, false,
									   kilobytes, NULL, TUPLESORT_NONE);
	sort->rows = tuplesort_begin_heap(
		shape, count, columns, operators, palloc0(count * sizeof(Oid)),
		palloc0(count * sizeof(bool)), kilobytes, NULL, TUPLESORT_NONE);
	sort->in = MakeSingleTupleTableSlot(shape, &TTSOpsVirtual);
	sort->out = MakeSingleTupleTableSlot(shape, &TTSOpsMinimalTuple);
	memset(sort->in->tts_isnull, false, count * sizeof(bool));
	return sort;
}

void
pfo_row_sort_add_tid(ItemPointerData tid, void *sort)
{
	tuplesort_putdatum(((PfoRowSort *) sort)->tids,
					   Int64GetDatum(2 * itemptr_encode(&tid) + 1), false);
}

void
pfo_row_sort_bar_tid(ItemPointerData tid, void *sort)
{
	tuplesort_putdatum(((PfoRowSort *) sort)->tids,
					   Int64GetDatum(2 * itemptr_encode(&tid)), false);
}

bool
pfo_row_sort_next_tid(PfoRowSort *sort, ItemPointer tid)
{
	Datum value;
	bool null;

	if (!sort->tids_sorted)
		tuplesort_performsort(sort->tids);
	sort->tids_sorted = true;
	while (pfo_tuplesort_getdatum(sort->tids, &value, &null))
	{
		bool first = DatumGetInt64(value) / 2 != sort->latest;

		CHECK_FOR_INTERRUPTS();
		sort->latest = DatumGetInt64(value) / 2;
		if (first && DatumGetInt64(value) % 2 == 1)
		{
			itemptr_decode(tid, sort->latest);
			return true;
		}
	}
	return false;
}

void
pfo_row_sort_add(PfoRowSort *sort, const PfoRow *row, PfoRowGroup group)
{
	Datum *values = ExecClearTuple(sort->in)->tts_values;
	ItemPointerData tid = row->tid;

	values[0] = Int64GetDatum(group);
	for (int i = 0; i < sort->distances; i++)
		values[i + 1] = Float8GetDatum(row->distances[i]);
	values[sort->distances + 1] = Int64GetDatum(itemptr_encode(&tid));
	tuplesort_puttupleslot(sort->rows, ExecStoreVirtualTuple(sort->in));
}

static void
end_tids(PfoRowSort *sort)
{
	if (sort->tids)
		tuplesort_end(sort->tids);
	sort->tids = NULL;
}

PfoRow *
pfo_row_sort_next(PfoRowSort *sort)
{
	const Datum *values = sort->out->tts_values;
	PfoRow *row;

	end_tids(sort);
	if (!sort->rows_sorted)
		tuplesort_performsort(sort->rows);
	sort->rows_sorted = true;
	if (!tuplesort_gettupleslot(sort->rows, true, false, sort->out, NULL))
		return NULL;
	slot_getallattrs(sort->out);
	row = pfo_row_create(sort->distances);
	row->null = DatumGetInt64(values[0]) == PFO_GROUP_NULL;
	for (int i = 0; i < sort->distances; i++)
		row->distances[i] = DatumGetFloat8(values[i + 1]);
	itemptr_decode(&row->tid, DatumGetInt64(values[sort->distances + 1]));
	return row;
}

void
pfo_row_sort_end(PfoRowSort *sort)
{
	end_tids(sort);
	ExecDropSingleTupleTableSlot(sort->in);
	ExecDropSingleTupleTableSlot(sort->out);
	tuplesort_end(sort->rows);
}
