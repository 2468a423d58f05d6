/*
 * A shortlist: TIDs among which are those of all the rows that pass a filter.
 */
#ifndef PFO_PLAN_NODE_SHORTLIST_H
#define PFO_PLAN_NODE_SHORTLIST_H

#include "rank/reader.h"

typedef struct PfoShortlist
{
	double rows; /* about how many it holds */
	double runs; /* of TIDs that came one after another from one page */
	BlockNumber latest;
	BlockNumber pages;
	double page_rows;
	ItemPointerData *tids; /* with no offset for a whole page. NULL past work_mem */
	size_t count;
	size_t room;
	PfoTidSet *set;
} PfoShortlist;

/* For a table of that many pages, with about that many rows on each. */
extern PfoShortlist *pfo_shortlist_create(BlockNumber pages, double page_rows);
extern void pfo_shortlist_free(PfoShortlist *list);

/* Each TID may be added once. InvalidOffsetNumber adds the whole page. */
extern void pfo_shortlist_add(PfoShortlist *list, BlockNumber block, OffsetNumber offset);

extern const PfoTidSet *pfo_shortlist_set(PfoShortlist *list);

/* It gets the root of a row's HOT chain. The row is in the reader's slot. */
typedef void (*PfoRowVisitor)(void *argument, ItemPointerData root);

/*
 * Calls back for the listed rows that pass the reader's first test. It reads the whole
 * table if there is no list, or the list has outgrown its memory.
 */
extern void pfo_shortlist_visit(PfoShortlist *list, PfoReader *reader,
								PfoRowVisitor visitor, void *argument);

#endif
