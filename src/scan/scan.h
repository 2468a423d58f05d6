/*
 * What the administrative functions need from scans.
 */
#ifndef PFO_SCAN_SCAN_H
#define PFO_SCAN_SCAN_H

#include "access/genam.h"

#include "search/search.h"

/* The counters of this process's latest scan. */
extern PfoCounters pfo_latest_counters;

/*
 * After a rescan, makes the scan pass over one row as if it were not there. An
 * effort above 0 takes the place of all options and settings for probes.
 */
extern void pfo_scan_trial(IndexScanDesc desc, ItemPointer without, double effort);

#endif
