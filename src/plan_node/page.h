/*
 * The plan node's last stage, which sorts the rows that a LIMIT takes.
 */
#ifndef PFO_PLAN_NODE_PAGE_H
#define PFO_PLAN_NODE_PAGE_H

#include "plan_node/state.h"

extern void pfo_page_begin(PfoPlanNode *node);
extern bool pfo_page_next(PfoPlanNode *node, PfoItem *item);
extern void pfo_page_end(PfoPlanNode *node);

#endif
