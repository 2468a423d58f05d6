/*
 * Puts a search's candidates in the order of their exact distances.
 *
 * It reads each candidate's row, and gives a row out once no candidate's bound is
 * below its distance. As rows are used up, for whatever reason, it deepens the
 * search ahead of need.
 *
 * A search is approximate, so a row can turn up that is nearer than one already
 * given out. That is a late row, and pfo.late_rows says what becomes of it.
 */
#ifndef PFO_SCAN_ORDER_H
#define PFO_SCAN_ORDER_H

#include "scan/rows.h"
#include "scan/settings.h"
#include "search/search.h"

typedef struct PfoOrder
{
	/* Set by the caller, with the rest zeroed. */
	PfoRows *rows;
	PfoSearch search;
	PfoLateRows late_rows;
	double cutoff; /* no candidate at or past this key is wanted */
	bool finished; /* the search has no candidate left */

	struct met_hash *met; /* the TIDs that it holds or has given out */
	double used;		  /* rows given out or passed over */
	PfoCandidate ahead[PFO_READ_AHEAD];
	int ahead_count;
	bool has_read_ahead;
	PfoHeap ready;
	PfoHeap late;
	bool any_given;
	double last; /* the rank of the farthest row given out */
} PfoOrder;

/* Passes over a row as if it were not there. */
extern void pfo_order_exclude(PfoOrder *order, const ItemPointerData *tid);

/* NULL at the end. The caller frees the row. */
extern PfoRow *pfo_order_next(PfoOrder *order);

#endif
