/*
 * Starts loading several heap rows at once, from disk or into the CPU's cache.
 */
#ifndef PFO_SCAN_PREFETCH_H
#define PFO_SCAN_PREFETCH_H

#include "storage/itemptr.h"
#include "utils/relcache.h"

/* The most rows at a time. */
#define PFO_READ_AHEAD 12

/*
 * TIDs with no offset are skipped. "heads" loads only the first columns, on which a
 * filter rejects most rows.
 */
extern void pfo_prefetch_rows(Relation heap, const ItemPointerData *tids, int count,
							  bool heads);

#endif
