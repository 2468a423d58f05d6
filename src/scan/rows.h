/*
 * Reads a scan's heap rows, and applies the scan's keys to their indexed values.
 */
#ifndef PFO_SCAN_ROWS_H
#define PFO_SCAN_ROWS_H

#include "access/relscan.h"
#include "nodes/execnodes.h"

#include "scan/hints.h"
#include "scan/toast.h"
#include "types/detoast.h"

/* A visible row that has passed the scan's conditions. */
typedef struct PfoRow
{
	ItemPointerData tid;
	bool null;
	PfoDetoasted detoasted; /* if its value was read from the TOAST table, and kept */
	double distances[FLEXIBLE_ARRAY_MEMBER];
} PfoRow;

/* A scan key on the vector, with the scan's own detoasted copy of its argument. */
typedef struct PfoVectorKey
{
	ScanKey key;
	Datum argument;
} PfoVectorKey;

typedef struct PfoRows
{
	IndexScanDesc scan;
	IndexFetchTableData *fetch; /* the scan's own is the executor's to use */
	TupleTableSlot *slot;
	PfoToast toast;
	MemoryContext row_context;

	/* For an index on an expression. */
	ExprState *expression;
	EState *state;

	/* Set for each rescan. */
	PfoVectorKey *queries; /* one for each ORDER BY key */
	PfoVectorKey *balls;
	int ball_count;
	PfoRowTest test;
	void *test_argument;
	bool rejects; /* the test has rejected a row */
	bool gave_up;
} PfoRows;

extern void pfo_rows_begin(PfoRows *rows, IndexScanDesc scan);
extern void pfo_rows_end(PfoRows *rows);

/* Finds the version of a row that the MVCC snapshot sees, given the TID of an entry. */
extern bool pfo_fetch_row(IndexFetchTableData *fetch, ItemPointerData root, Snapshot mvcc,
						  TupleTableSlot *slot);

/* NULL if the row is not to be returned, and always once the test has given up. */
extern PfoRow *pfo_rows_read(PfoRows *rows, ItemPointerData tid, bool keep_value,
							 PfoCounters *counters);

extern PfoRow *pfo_row_create(int distances);
extern void pfo_row_free(PfoRow *row);

/*
 * For a row that was returned. The executor fetches it again, and would pass over it in
 * silence if old_snapshot_threshold had let it be removed while it waited in the scan.
 */
extern void pfo_rows_confirm(PfoRows *rows, const PfoRow *row);

#endif
