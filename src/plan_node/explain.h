/*
 * What EXPLAIN shows of the plan node.
 */
#ifndef PFO_PLAN_NODE_EXPLAIN_H
#define PFO_PLAN_NODE_EXPLAIN_H

#include "commands/explain.h"

extern void pfo_explain_node(CustomScanState *state, List *ancestors,
							 struct ExplainState *explain);

/* A sort key as EXPLAIN prints it. */
extern char *pfo_describe_key(Node *key, bool descending, bool nulls_first, List *context,
							  const struct ExplainState *explain);

#endif
