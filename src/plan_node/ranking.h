/*
 * The plan node's second stage: late clauses, further sort keys and late rows.
 */
#ifndef PFO_PLAN_NODE_RANKING_H
#define PFO_PLAN_NODE_RANKING_H

#include "plan_node/state.h"

extern void pfo_ranking_begin(PfoPlanNode *node);
extern bool pfo_ranking_next(PfoPlanNode *node, PfoItem *item);
extern void pfo_ranking_end(PfoPlanNode *node);

#endif
