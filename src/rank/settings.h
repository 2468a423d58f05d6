/*
 * The settings that scans read. The forest's are declared beside it.
 */
#ifndef PFO_RANK_SETTINGS_H
#define PFO_RANK_SETTINGS_H

typedef enum PfoLateRows
{
	PFO_LATE_LAST,
	PFO_LATE_NOW,
	PFO_LATE_SKIP
} PfoLateRows;

#define PFO_PROBES_MAX 10000000

extern int pfo_probes;
extern int pfo_late_rows;
extern bool pfo_first_probes_only;
extern bool pfo_bloom_filters;
extern bool pfo_planner;

/* All the memory that a scan may take, or 0. Only a build for tests can set it. */
extern int pfo_test_scan_kilobytes;

#endif
