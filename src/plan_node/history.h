/*
 * The rows that the plan node has returned, for a cursor that may move backward. One
 * with no SCROLL may do so wherever its plan can, as a sort can.
 */
#ifndef PFO_PLAN_NODE_HISTORY_H
#define PFO_PLAN_NODE_HISTORY_H

#include "plan_node/state.h"

extern void pfo_history_begin(PfoPlanNode *node);

/* The row after the current one, or before it. */
extern bool pfo_history_next(PfoPlanNode *node, PfoItem *item, bool forward);

extern void pfo_history_end(PfoPlanNode *node);

#endif
