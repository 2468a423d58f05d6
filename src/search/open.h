/*
 * Opens a cursor on an index's current snapshots and journal, and keeps it on them.
 */
#ifndef PFO_SEARCH_OPEN_H
#define PFO_SEARCH_OPEN_H

#include "search/view.h"

/*
 * The view has been prepared for the request's filter. The cursor has visited no bucket
 * yet. All its memory, then and later, comes from the current context.
 */
extern PfoCursor *pfo_cursor_open(PfoIndexView *view, const PfoSearchRequest *request,
								  PfoCounters *counters);

/*
 * As pfo_cursor_take(), but follows any flush or merge that overtakes the cursor. It then
 * keeps its progress in the snapshots that are left, and gives some TIDs a second time.
 * 0 says that the limit bounds all that it has, or that it is too large.
 */
extern int pfo_cursor_next(PfoCursor *cursor, double limit, int wanted,
						   PfoCandidate *out);

#endif
