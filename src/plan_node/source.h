/*
 * The plan node's first stage. It gives each row that passes the early clauses once,
 * about in order, and chooses as it goes how to find them.
 */
#ifndef PFO_PLAN_NODE_SOURCE_H
#define PFO_PLAN_NODE_SOURCE_H

#include "plan_node/state.h"

extern void pfo_source_begin(PfoPlanNode *node);
extern bool pfo_source_next(PfoPlanNode *node, PfoItem *item);
extern void pfo_source_end(PfoPlanNode *node);

#endif
