/*
 * The counters of this process's latest scan, and who may see a scan's counters.
 */
#ifndef PFO_RANK_LAST_SCAN_H
#define PFO_RANK_LAST_SCAN_H

#include "search/request.h"

typedef struct PfoLastScan
{
	Oid table; /* InvalidOid before the first scan */
	PfoCounters counters;
} PfoLastScan;

extern PfoLastScan pfo_latest_scan;

/*
 * What a scan counts depends on every row near the query, whatever row security, a view
 * or a function with another user's rights lets through. So it may be shown only to a
 * user who could read all rows of the table anyway. False if there is no such table any
 * more.
 */
extern bool pfo_may_see_counters(Oid table);

#endif
