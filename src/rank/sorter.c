/*
 * The server's tuplesort does the work. The first three columns are keys, so that ties
 * fall the same way each time.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/index.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/tuptable.h"
#include "utils/tuplesort.h"

#include "rank/sorter.h"
#include "types/compat.h"

#define KEYS 3
#define COLUMNS 4

/* The last column has the TID of the row's version, and then its tuple. */
#define TUPLE_AT (VARHDRSZ + sizeof(ItemPointerData))

struct PfoSorter
{
	Tuplesortstate *sort;
	bool sorted;
	TupleTableSlot *in;
	TupleTableSlot *out;
};

PfoSorter *
pfo_sorter_begin(size_t memory)
{
	static const Oid types[COLUMNS] = {FLOAT8OID, FLOAT8OID, INT8OID, BYTEAOID};
	PfoSorter *sorter = palloc0(sizeof(PfoSorter));
	TupleDesc shape = CreateTemplateTupleDesc(COLUMNS);

	for (int i = 0; i < COLUMNS; i++)
		TupleDescInitEntry(shape, (AttrNumber) (i + 1), NULL, types[i], -1, 0);
	sorter->sort = tuplesort_begin_heap(
		shape, KEYS, (AttrNumber[]){1, 2, 3},
		(Oid[]){Float8LessOperator, Float8LessOperator, Int8LessOperator}, (Oid[KEYS]){0},
		(bool[KEYS]){false}, (int) Max(memory / 1024, 64), NULL, TUPLESORT_NONE);
	sorter->in = MakeSingleTupleTableSlot(shape, &TTSOpsVirtual);
	sorter->out = MakeSingleTupleTableSlot(shape, &TTSOpsMinimalTuple);
	memset(sorter->in->tts_isnull, false, COLUMNS * sizeof(bool));
	return sorter;
}

void
pfo_sorter_add(PfoSorter *sorter, PfoSorted row)
{
	Datum *values = ExecClearTuple(sorter->in)->tts_values;
	bytea *bytes = NULL;

	if (row.tuple)
	{
		bytes = palloc(TUPLE_AT + row.tuple->t_len);
		SET_VARSIZE(bytes, TUPLE_AT + row.tuple->t_len);
		memcpy(VARDATA(bytes), &row.tuple->t_self, sizeof(ItemPointerData));
		memcpy((char *) bytes + TUPLE_AT, row.tuple->t_data, row.tuple->t_len);
	}
	values[0] = Float8GetDatum(row.place);
	values[1] = Float8GetDatum(row.rank);
	values[2] = Int64GetDatum(itemptr_encode(&row.tid));
	values[KEYS] = PointerGetDatum(bytes);
	sorter->in->tts_isnull[KEYS] = !bytes;
	tuplesort_puttupleslot(sorter->sort, ExecStoreVirtualTuple(sorter->in));
	if (bytes)
		pfree(bytes);
}

static HeapTuple
tuple_of(const bytea *bytes)
{
	HeapTupleData tuple = {VARSIZE_ANY_EXHDR(bytes) - sizeof(ItemPointerData)};

	memcpy(&tuple.t_self, VARDATA_ANY(bytes), sizeof(ItemPointerData));
	tuple.t_data = (HeapTupleHeader) (VARDATA_ANY(bytes) + sizeof(ItemPointerData));
	return heap_copytuple(&tuple);
}

bool
pfo_sorter_next(PfoSorter *sorter, PfoSorted *row)
{
	const Datum *values = sorter->out->tts_values;

	if (!sorter->sorted)
		tuplesort_performsort(sorter->sort);
	sorter->sorted = true;
	if (!tuplesort_gettupleslot(sorter->sort, true, false, sorter->out, NULL))
		return false;
	slot_getallattrs(sorter->out);
	*row = (PfoSorted){DatumGetFloat8(values[0]), DatumGetFloat8(values[1])};
	itemptr_decode(&row->tid, DatumGetInt64(values[2]));
	if (!sorter->out->tts_isnull[KEYS])
		row->tuple = tuple_of((const bytea *) DatumGetPointer(values[KEYS]));
	return true;
}

void
pfo_sorter_end(PfoSorter *sorter)
{
	ExecDropSingleTupleTableSlot(sorter->in);
	ExecDropSingleTupleTableSlot(sorter->out);
	tuplesort_end(sorter->sort);
}
