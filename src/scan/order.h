/*
 * Puts a search's candidates in the order of their exact distances.
 *
 * It reads each candidate's row, and gives a row out once no candidate's bound is
 * below its distance. As rows are used up, for whatever reason, it deepens the
 * search ahead of need.
 *
 * A search is approximate, so a row can turn up that is nearer than one already
 * given out. That is a late row, and pfo.late_rows says what becomes of it.
 *
 * A search takes memory for each entry that it visits. When it has used up what it is
 * allowed, it is dropped, and all the rows not yet given out are read and sorted.
 */
#ifndef PFO_SCAN_ORDER_H
#define PFO_SCAN_ORDER_H

#include "scan/met.h"
#include "scan/prefetch.h"
#include "scan/row_sort.h"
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
	size_t memory; /* for the search, the rows that wait, and "met" */
	PfoMet *met;   /* TIDs to pass over. It adds those that it holds or has given out */

	double used;	/* rows given out or passed over */
	double repeats; /* further entries of rows that it has met */
	PfoCandidate ahead[PFO_READ_AHEAD];
	int ahead_count;
	bool has_read_ahead;
	PfoHeap ready;
	PfoHeap late;
	bool any_given;
	double last;	  /* the rank of the farthest row given out */
	PfoRowSort *sort; /* of all the remaining rows, once the search is dropped */
} PfoOrder;

/*
 * NULL at the end. The caller frees the row before it asks for the next.
 *
 * The current memory context must be the search's, and may be reset. So the order
 * itself, the set of TIDs, the search's filter and the rows' keys must lie elsewhere.
 */
extern PfoRow *pfo_order_next(PfoOrder *order);

/* Removes its temporary files. */
extern void pfo_order_end(PfoOrder *order);

#endif
