/*
 * Asks one of a table's other indexes, or a union of some, for the rows that pass a
 * filter.
 */
#ifndef PFO_PLAN_NODE_AUX_INDEX_H
#define PFO_PLAN_NODE_AUX_INDEX_H

#include "plan_node/shortlist.h"

/* Set the first four, and zero the rest. */
typedef struct PfoAuxIndexScan
{
	PlanState *plan; /* of a bitmap */
	Relation heap;
	const PfoTidSet *among; /* the only rows that are wanted, or NULL */
	PfoShortlist *found;

	double read; /* TIDs */
	IndexScanDesc scan;
} PfoAuxIndexScan;

/*
 * Goes on until it has read that many TIDs in all. True once it has read the last.
 * Where it cannot stop halfway, it starts only if it expects no more than that.
 */
extern bool pfo_aux_index_advance(PfoAuxIndexScan *aux, double allowed);

/* About how often it descends its tree for each TID, as it does for a list of keys. */
extern double pfo_aux_index_descents(const PlanState *plan);

/* Whether it can stop halfway. */
extern bool pfo_aux_index_can_pause(const PlanState *plan);

extern void pfo_aux_index_end(PfoAuxIndexScan *aux);

#endif
