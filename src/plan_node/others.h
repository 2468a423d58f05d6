/*
 * Asks a table's other indexes for the rows that pass a filter.
 */
#ifndef PFO_PLAN_NODE_OTHERS_H
#define PFO_PLAN_NODE_OTHERS_H

#include "plan_node/shortlist.h"

/* Set the first four, and zero the rest. */
typedef struct PfoOthers
{
	PlanState *plan; /* of a bitmap */
	Relation heap;
	double expected; /* rows */
	PfoShortlist *found;
	IndexScanDesc scan;
} PfoOthers;

/*
 * Goes on until it has found that many rows in all. True once it has found them all.
 * Where it cannot stop halfway, it starts only if it expects no more than that.
 */
extern bool pfo_others_advance(PfoOthers *others, double allowed);

/* Whether it can stop halfway. */
extern bool pfo_others_can_pause(const PlanState *plan);

extern void pfo_others_end(PfoOthers *others);

#endif
