/*
 * What EXPLAIN shows of the plan node.
 */
#ifndef PFO_PLAN_NODE_EXPLAIN_H
#define PFO_PLAN_NODE_EXPLAIN_H

#include "commands/explain.h"

extern void pfo_explain_node(CustomScanState *state, List *ancestors,
							 struct ExplainState *explain);

#endif
