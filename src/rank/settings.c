/*
 * The settings that scans read, with their defaults.
 */
#include "postgres.h"

#include "rank/settings.h"

int pfo_probes = 0;
int pfo_late_rows = PFO_LATE_LAST;
int pfo_test_scan_kilobytes = 0;
bool pfo_first_probes_only = false;
bool pfo_bloom_filters = true;
bool pfo_planner = true;
