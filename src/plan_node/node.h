/*
 * src/plan_node has pfo's two nodes for the executor.
 *
 * This one, "Custom Scan (pfo)", scans a table in the order of a score. It chooses while
 * it runs between a pfo index, other indexes and an exact sort. For the other, see
 * page_node.h.
 */
#ifndef PFO_PLAN_NODE_NODE_H
#define PFO_PLAN_NODE_NODE_H

#include "nodes/extensible.h"

#include "plan_node/state.h"

extern const CustomScanMethods pfo_node_methods;

/* NULL for any other kind of node. */
extern PfoPlanNode *pfo_as_node(PlanState *state);

#endif
