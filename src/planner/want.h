/*
 * The one rule for where a search may stand in for a sort.
 *
 * A search gives an order that is only nearly right. But a path's order is a promise to
 * whatever reads it: groups, windows, merge joins and the rewrite of min() all go wrong
 * on a late row. So a search may give a query's own ORDER BY, on which nothing in the
 * plan may rely but the LIMIT. It is approximate only where the query asks for the
 * nearest few.
 */
#ifndef PFO_PLANNER_WANT_H
#define PFO_PLANNER_WANT_H

#include "nodes/pathnodes.h"

#include "plan_node/plan.h"

/* For the query as a whole. It is quick. */
extern PfoWant pfo_query_want(PlannerInfo *root);

/* The same for one of its tables, which a merge join might read. */
extern PfoWant pfo_table_want(PlannerInfo *root, RelOptInfo *rel);

/* The query whose LIMIT takes this one's rows: itself, one around it, or NULL. */
extern PlannerInfo *pfo_limiting_query(PlannerInfo *root);

#endif
