/*
 * Asks one of a table's other indexes, or a union of some, for the rows that pass a
 * filter.
 */
#ifndef PFO_PLAN_NODE_OTHERS_H
#define PFO_PLAN_NODE_OTHERS_H

#include "plan_node/shortlist.h"

/* Set the first four, and zero the rest. */
typedef struct PfoOthers
{
	PlanState *plan; /* of a bitmap */
	Relation heap;
	const PfoTidSet *among; /* the only rows that are wanted, or NULL */
	PfoShortlist *found;

	double read; /* TIDs */
	IndexScanDesc scan;
} PfoOthers;

/*
 * Goes on until it has read that many TIDs in all. True once it has read the last.
 * Where it cannot stop halfway, it starts only if it expects no more than that.
 */
extern bool pfo_others_advance(PfoOthers *others, double allowed);

/* Whether it can stop halfway. */
extern bool pfo_others_can_pause(const PlanState *plan);

extern void pfo_others_end(PfoOthers *others);

#endif
