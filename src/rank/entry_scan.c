/*
 * A search with no query lists the entries, into a sort. That also drops the TIDs that
 * came twice, as they do if a flush or a merge overtakes the search.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "utils/memutils.h"
#include "utils/tuplesort.h"

#include "rank/entry_scan.h"
#include "search/open.h"
#include "types/compat.h"

#define TIDS_AT_A_TIME 256

struct PfoEntryScan
{
	Tuplesortstate *tids;
	int64 latest; /* that has come out */
};

PfoEntryScan *
pfo_entry_scan_begin(PfoIndexView *view, PfoSearchRequest request, size_t memory,
					 PfoCounters *counters)
{
	PfoEntryScan *scan = palloc(sizeof(PfoEntryScan));
	MemoryContext context = AllocSetContextCreate(CurrentMemoryContext, "pfo entries",
												  ALLOCSET_DEFAULT_SIZES);
	PfoCandidate found[TIDS_AT_A_TIME];
	MemoryContext caller;
	PfoCursor *cursor;
	int count;

	scan->latest = -1;
	scan->tids =
		tuplesort_begin_datum(INT8OID, Int8LessOperator, InvalidOid, false,
							  (int) Max(memory / 1024, 64), NULL, TUPLESORT_NONE);
	request.vector = NULL;
	request.null_key = PFO_KEY_NULL;
	request.memory = 0;
	caller = MemoryContextSwitchTo(context);
	cursor = pfo_cursor_open(view, &request, counters);
	while ((count = pfo_cursor_next(cursor, INFINITY, TIDS_AT_A_TIME, found)) > 0)
		for (PfoCandidate *each = found; each < found + count; each++)
			if (each->tid.ip_posid != InvalidOffsetNumber)
				tuplesort_putdatum(scan->tids, Int64GetDatum(itemptr_encode(&each->tid)),
								   false);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	tuplesort_performsort(scan->tids);
	return scan;
}

bool
pfo_entry_scan_next(PfoEntryScan *scan, ItemPointer tid)
{
	Datum value;
	bool null;

	while (pfo_tuplesort_getdatum(scan->tids, &value, &null))
		if (DatumGetInt64(value) != scan->latest)
		{
			scan->latest = DatumGetInt64(value);
			itemptr_decode(tid, scan->latest);
			return true;
		}
	return false;
}

void
pfo_entry_scan_end(PfoEntryScan *scan)
{
	tuplesort_end(scan->tids);
}
