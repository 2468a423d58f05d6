/*
 * Reads many values from one TOAST table. The server opens the table and starts
 * an index scan for each value, which costs more than reading a vector does.
 */
#ifndef PFO_SCAN_TOAST_H
#define PFO_SCAN_TOAST_H

#include "access/genam.h"
#include "executor/tuptable.h"
#include "utils/snapshot.h"

/* Zero it and set the context, in which it opens what it needs. */
typedef struct PfoToast
{
	MemoryContext context;
	Relation table;
	Relation *indexes;
	int index_count;
	IndexScanDesc scan;
	TupleTableSlot *slot;
	SnapshotData snapshot;
	bool pinned;
} PfoToast;

/* As pg_detoast_datum(), for a value that the given heap stores out of line. */
extern struct varlena *pfo_toast_read(PfoToast *toast, Relation heap,
									  struct varlena *value);
/* Drops its pins, which VACUUM would wait for while a cursor stands still. */
extern void pfo_toast_rest(PfoToast *toast);
/* Closes all that it has opened. It may be used again. */
extern void pfo_toast_end(PfoToast *toast);

#endif
