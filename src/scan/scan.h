/*
 * src/scan is the access method's scan: a thin adapter from scan keys to a ranker.
 */
#ifndef PFO_SCAN_SCAN_H
#define PFO_SCAN_SCAN_H

#include "access/genam.h"

#include "core/vector.h"

extern IndexScanDesc pfo_begin_scan(Relation rel, int keys, int orderbys);
extern void pfo_rescan(IndexScanDesc desc, ScanKey keys, int key_count, ScanKey orderbys,
					   int orderby_count);
extern bool pfo_get_tuple(IndexScanDesc desc, ScanDirection direction);
extern void pfo_end_scan(IndexScanDesc desc);

extern bool pfo_same_vector(const PfoVector *a, const PfoVector *b);

#endif
