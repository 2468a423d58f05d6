/*
 * Lists the TIDs of all the entries that a request wants, each once, in the table's order
 * and in bounded memory. It ranks nothing, so the radius counts only if it leaves NULLs
 * alone.
 */
#ifndef PFO_RANK_ENTRY_SCAN_H
#define PFO_RANK_ENTRY_SCAN_H

#include "search/view.h"

typedef struct PfoEntryScan PfoEntryScan;

/* The view has been prepared for the request's filter. This reads the whole index. */
extern PfoEntryScan *pfo_entry_scan_begin(PfoIndexView *view, PfoSearchRequest request,
										  size_t memory, PfoCounters *counters);

/* False at the end. */
extern bool pfo_entry_scan_next(PfoEntryScan *scan, ItemPointer tid);

/* Removes its temporary files. */
extern void pfo_entry_scan_end(PfoEntryScan *scan);

#endif
