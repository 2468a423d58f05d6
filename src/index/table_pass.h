/*
 * Reading the table for a build, in its leader or in a parallel worker.
 */
#ifndef PFO_INDEX_TABLE_PASS_H
#define PFO_INDEX_TABLE_PASS_H

#include "access/tableam.h"

#include "entries/encoding.h"
#include "index/am.h"

/* Sets the index's size and its centre from a sample of the rows. */
extern void pfo_sample_table(Relation heap, const PfoIndex *index, IndexInfo *info);

typedef void (*PfoEntrySink)(const PfoEntry *entry, void *argument);

/* Scans the table, or this process's part of it, and makes an entry of each row. */
extern double pfo_sketch_rows(Relation heap, const PfoIndex *index, IndexInfo *info,
							  TableScanDesc scan, bool progress, PfoEntrySink sink,
							  void *argument);

#endif
