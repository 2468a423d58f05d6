/*
 * What a build's leader and its parallel workers share.
 */
#ifndef PFO_INDEX_BUILD_H
#define PFO_INDEX_BUILD_H

#include "access/tableam.h"

#include "entries/encoding.h"
#include "index/am.h"

typedef void (*PfoEntrySink)(const PfoEntry *entry, void *argument);

/* Scans the table, or this process's part of it, and makes an entry of each row. */
extern double pfo_sketch_rows(Relation heap, const PfoIndex *index, IndexInfo *info,
							  TableScanDesc scan, bool progress, PfoEntrySink sink,
							  void *argument);

/*
 * The same for the whole table, with parallel workers sending their entries to
 * this process. False, with nothing done, if the build should use none.
 */
extern bool pfo_sketch_rows_in_parallel(Relation heap, const PfoIndex *index,
										IndexInfo *info, PfoEntrySink sink,
										void *argument, double *rows);

#endif
