/*
 * How the plan node finds its rows, which it chooses as it goes.
 */
#ifndef PFO_PLAN_NODE_STRATEGY_H
#define PFO_PLAN_NODE_STRATEGY_H

#include "plan_node/state.h"

/* What one run has done so far. */
typedef struct PfoProgress PfoProgress;

/* Starts the node's ranker, in its context, on a request that has no filter yet. */
extern void pfo_strategy_begin(PfoPlanNode *node, PfoSearchRequest request,
							   PfoPaging paging);

/* The ranker's review. */
extern void pfo_strategy_review(void *owner);

/* Counts a row that passed the early clauses, and whether it passed the next ones. */
extern void pfo_strategy_count(PfoProgress *progress, bool kept);

extern void pfo_strategy_end(PfoPlanNode *node);

#endif
