/*
 * The index scan's callbacks: turns the server's keys into a request, and the ranker's
 * rows into what the executor expects.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "access/tableam.h"
#include "pgstat.h"

#include "entries/conditions.h"
#include "rank/entry_scan.h"
#include "rank/ranker.h"
#include "scan/hints.h"
#include "scan/scan.h"
#include "types/compat.h"
#include "types/opclass.h"

typedef struct PfoScan
{
	PfoRanker ranker;
	PfoScanHints *hints; /* or NULL */
	MemoryContext context;

	/* From the first row of a run on. */
	bool started;
	ScanKey balls; /* with detoasted arguments */
	int ball_count;
	PfoVector vector;
	PfoEntryScan *entries; /* if there is no vector to search around */
	ItemPointerData returned;
} PfoScan;

IndexScanDesc
pfo_begin_scan(Relation rel, int keys, int orderbys)
{
	IndexScanDesc desc = RelationGetIndexScan(rel, keys, orderbys);
	PfoScan *scan = palloc0(sizeof(PfoScan));

	if (orderbys > 1)
		elog(ERROR, "a pfo index orders by one distance");
	scan->context = CurrentMemoryContext;
	desc->xs_orderbyvals = palloc0(sizeof(Datum));
	desc->xs_orderbynulls = palloc0(sizeof(bool));
	desc->opaque = scan;
	return desc;
}

static bool
passes_hints(TupleTableSlot *row, void *owner)
{
	return pfo_hints_pass(((PfoScan *) owner)->hints, row);
}

static bool
is_within_balls(TupleTableSlot *slot, const PfoRow *row, Datum value, void *owner)
{
	PfoScan *scan = owner;

	for (ScanKey ball = scan->balls; ball < scan->balls + scan->ball_count; ball++)
		if (!value || !DatumGetBool(FunctionCall2Coll(&ball->sk_func, ball->sk_collation,
													  value, ball->sk_argument)))
			return false;
	return true;
}

static void
end_run(PfoScan *scan)
{
	if (scan->entries)
		pfo_entry_scan_end(scan->entries);
	scan->entries = NULL;
	scan->started = false;
	ItemPointerSetInvalid(&scan->returned);
	pfo_ranker_reset(&scan->ranker);
}

void
pfo_rescan(IndexScanDesc desc, ScanKey keys, int key_count, ScanKey orderbys,
		   int orderby_count)
{
	PfoScan *scan = desc->opaque;
	MemoryContext caller = MemoryContextSwitchTo(scan->context);

	if (keys && desc->numberOfKeys > 0)
		memmove(desc->keyData, keys, desc->numberOfKeys * sizeof(ScanKeyData));
	if (orderbys && desc->numberOfOrderBys > 0)
		*desc->orderByData = *orderbys;

	/* The table and the snapshot are not yet known when the scan begins. */
	if (!scan->ranker.context)
	{
		scan->hints = pfo_hints_find(orderbys);
		scan->ranker.reader = (PfoReader){desc->heapRelation,
										  desc->indexRelation,
										  desc->xs_snapshot,
										  table_slot_create(desc->heapRelation, NULL),
										  scan->hints ? passes_hints : NULL,
										  .owner = scan,
										  .keeps_values = desc->numberOfOrderBys > 0};
		pfo_ranker_begin(&scan->ranker);
	}
	end_run(scan);
	MemoryContextSwitchTo(caller);
}

void
pfo_end_scan(IndexScanDesc desc)
{
	PfoScan *scan = desc->opaque;

	if (scan->ranker.context)
	{
		end_run(scan);
		pfo_ranker_end(&scan->ranker);
		ExecDropSingleTupleTableSlot(scan->ranker.reader.slot);
	}
	pfree(desc->xs_orderbyvals);
	pfree(desc->xs_orderbynulls);
	pfree(scan);
}

bool
pfo_same_vector(const PfoVector *a, const PfoVector *b)
{
	return a->dims == b->dims && a->count == b->count &&
		   memcmp(a->values, b->values, a->count * sizeof(float)) == 0 &&
		   (!a->indices || !b->indices ||
			memcmp(a->indices, b->indices, a->count * sizeof(int32)) == 0);
}

static Datum
detoasted_argument(const ScanKeyData *key)
{
	return key->sk_flags & SK_ISNULL
			   ? 0
			   : PointerGetDatum(PG_DETOAST_DATUM_COPY(key->sk_argument));
}

/* Conditions on the vector other than balls and IS NULL are left to the executor. */
static void
take_conditions(IndexScanDesc desc, PfoScan *scan, PfoSearchRequest *request)
{
	List *filters = NIL;

	scan->balls = palloc(desc->numberOfKeys * sizeof(ScanKeyData));
	scan->ball_count = 0;
	for (ScanKey key = desc->keyData; key < desc->keyData + desc->numberOfKeys; key++)
		if (pfo_key_is_ball(key) && (key->sk_flags & SK_ISNULL))
		{
			request->radius = -INFINITY;
			request->nan_key = request->null_key = INFINITY;
		}
		else if (pfo_key_is_ball(key))
		{
			scan->balls[scan->ball_count] = *key;
			scan->balls[scan->ball_count++].sk_argument = detoasted_argument(key);
		}
		else if (key->sk_attno == 1 && (key->sk_flags & SK_SEARCHNULL))
		{
			request->radius = -INFINITY;
			request->nan_key = INFINITY;
		}
		else
			filters = lappend(filters, pfo_condition_filter(desc->indexRelation, key));
	request->filter = pfo_filter_all_of(filters);
}

/*
 * It searches around the vector of the ORDER BY, or else of the first ball. Balls around
 * that give a radius, and any others only filter.
 */
static void
take_vector(IndexScanDesc desc, PfoScan *scan, PfoSearchRequest *request)
{
	PfoReader *reader = &scan->ranker.reader;

	reader->measured_test = scan->ball_count > 0 ? is_within_balls : NULL;
	if (desc->numberOfOrderBys > 0)
	{
		reader->distance = &desc->orderByData->sk_func;
		reader->collation = desc->orderByData->sk_collation;
		reader->query = detoasted_argument(desc->orderByData);
	}
	if (reader->query)
		scan->vector = pfo_opclass(desc->indexRelation)->read(reader->query);
	else if (!reader->distance && scan->ball_count > 0)
		scan->vector = pfo_ball_read(scan->balls[0].sk_argument).query;
	else
		return;
	request->vector = &scan->vector;
	for (int i = 0; i < scan->ball_count; i++)
	{
		PfoBall ball = pfo_ball_read(scan->balls[i].sk_argument);

		if (!pfo_same_vector(&scan->vector, &ball.query))
			continue;
		request->radius = Min(request->radius, ball.radius);
		request->nan_key = request->null_key = INFINITY;
	}
}

static void
start(IndexScanDesc desc, PfoScan *scan)
{
	PfoRanker *ranker = &scan->ranker;
	MemoryContext caller = MemoryContextSwitchTo(ranker->context);
	PfoSearchRequest request = pfo_ranker_request(ranker);
	PfoPaging paging = PFO_UNORDERED;

	scan->started = true;
	pfo_count_search(desc);
	take_conditions(desc, scan, &request);
	take_vector(desc, scan, &request);
	if (desc->numberOfOrderBys > 0)
		paging =
			pfo_paging(scan->hints ? pfo_hinted_demand(scan->hints) : &(PfoDemand){0},
					   request.radius < INFINITY);
	pfo_ranker_start(ranker, request, paging);
	if (desc->numberOfOrderBys == 0 && scan->ball_count == 0)
		scan->entries = pfo_ranker_scan_entries(ranker);
	else if (paging.size == PFO_ALL_ROWS && request.radius == INFINITY)
		pfo_ranker_sort(ranker, NULL, true);
	MemoryContextSwitchTo(caller);
}

static bool
find_next(IndexScanDesc desc, PfoScan *scan)
{
	const PfoRow *row;

	if (scan->entries)
	{
		bool found = pfo_entry_scan_next(scan->entries, &scan->returned);

		scan->ranker.counters.heap_reads += found;
		pfo_ranker_publish(&scan->ranker);
		return found;
	}
	row = pfo_ranker_next(&scan->ranker);
	if (!row)
		return false;
	scan->returned = row->tid;
	desc->xs_orderbyvals[0] = Float8GetDatum(row->distance);
	desc->xs_orderbynulls[0] = row->null;
	return true;
}

bool
pfo_get_tuple(IndexScanDesc desc, ScanDirection direction)
{
	PfoScan *scan = desc->opaque;

	if (ItemPointerIsValid(&scan->returned))
		pfo_reader_confirm(&scan->ranker.reader, scan->returned);
	if (!scan->started)
		start(desc, scan);
	if (!find_next(desc, scan))
		return false;
	desc->xs_heaptid = scan->returned;
	desc->xs_recheck = desc->numberOfKeys > scan->ball_count;
	desc->xs_recheckorderby = false;

	/* An index-only scan that needs no column, as for count(*), still needs a tuple. */
	if (desc->xs_want_itup && !desc->xs_itup)
	{
		MemoryContext caller = MemoryContextSwitchTo(scan->context);
		Datum nothing[INDEX_MAX_KEYS] = {0};
		bool nulls[INDEX_MAX_KEYS];

		memset(nulls, true, sizeof(nulls));
		desc->xs_itupdesc = RelationGetDescr(desc->indexRelation);
		desc->xs_itup = index_form_tuple(desc->xs_itupdesc, nothing, nulls);
		MemoryContextSwitchTo(caller);
	}
	return true;
}
