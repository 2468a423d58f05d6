/*
 * Sorts the plan node's rows. Most often they are few and in order already, and then it
 * does no more than hold them.
 */
#ifndef PFO_PLAN_NODE_SORTER_H
#define PFO_PLAN_NODE_SORTER_H

#include "utils/tuplesort.h"

#include "plan_node/state.h"

typedef struct PfoSorter
{
	/* Set by the caller, with the rest zeroed. */
	PfoPlanNode *node;
	bool by_keys; /* and not only by distance, which needs no row */
	int bound;	  /* rows past this many may be dropped, unless it is 0 */

	int64 count;
	bool disordered;
	bool draining;
	PfoItem *items; /* until they move to the sort */
	int room;
	int taken;
	Tuplesortstate *sort;
	TupleTableSlot *in;
	TupleTableSlot *out;
} PfoSorter;

/* The row follows those that were added before, as far as the caller knows, or not. */
extern void pfo_sorter_add(PfoSorter *sorter, const PfoItem *item, bool follows);

/* No row may be added until it has returned false, which leaves it empty. */
extern bool pfo_sorter_next(PfoSorter *sorter, PfoItem *item);

/* Empties it, and removes its temporary files. */
extern void pfo_sorter_clear(PfoSorter *sorter);

#endif
