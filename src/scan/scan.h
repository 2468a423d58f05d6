/*
 * The callbacks of an index scan, and what pfo's own callers may ask of one besides.
 */
#ifndef PFO_SCAN_SCAN_H
#define PFO_SCAN_SCAN_H

#include "access/genam.h"

#include "scan/hints.h"

extern IndexScanDesc pfo_begin_scan(Relation rel, int keys, int orderbys);
extern void pfo_rescan(IndexScanDesc desc, ScanKey keys, int key_count, ScanKey orderbys,
					   int orderby_count);
extern bool pfo_get_tuple(IndexScanDesc desc, ScanDirection direction);
extern void pfo_end_scan(IndexScanDesc desc);

/* Gives the scan its hints from its next start on. They must last until it is ended. */
extern void pfo_scan_hint(IndexScanDesc desc, PfoScanHints *hints);

extern bool pfo_same_vector(const PfoVector *a, const PfoVector *b);

/* The counters of this process's latest scan. */
extern PfoCounters pfo_latest_counters;

/*
 * After a rescan, makes the scan pass over one row as if it were not there. An
 * effort above 0 takes the place of all options and settings for probes.
 */
extern void pfo_scan_trial(IndexScanDesc desc, ItemPointer without, double effort);

#endif
