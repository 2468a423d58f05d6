/*
 * "Custom Scan (pfo page)" turns rows that come only nearly in order into sorted pages.
 *
 * A search puts a page in order by itself only if the LIMIT takes its very rows. This
 * node stands above it wherever something else has a say: a join, partitions, a further
 * sort key, a clause that must wait for a row's turn, or a lock.
 */
#ifndef PFO_PLAN_NODE_PAGE_NODE_H
#define PFO_PLAN_NODE_PAGE_NODE_H

#include "nodes/extensible.h"

#include "rank/paging.h"

#define PFO_PAGE_NODE_NAME "pfo page"

/*
 * Where rows are dropped on their way to the LIMIT, as by SKIP LOCKED, it takes rows of a
 * later page too. So a second node gathers what is left into pages again.
 */
typedef enum PfoPageRole
{
	PFO_ONE_PAGE, /* no LIMIT takes its rows */
	PFO_PAGES,
	PFO_PAGES_BEFORE_DROPS,
	PFO_PAGES_AFTER_DROPS /* it reads no row that the LIMIT does not */
} PfoPageRole;

/* Its plan has one child. Its private list has a childless Sort of that, and its role. */
extern const CustomScanMethods pfo_page_node_methods;

/* What the plan above wants of such a node. NULL for any other kind of node. */
extern PfoDemand *pfo_page_node_demand(PlanState *state);

extern bool pfo_page_node_wants_limit(PlanState *state);

/* Tells the node of the searches that feed it: pfo's own nodes, and all demands. */
extern void pfo_page_node_feed(PlanState *state, List *nodes, List *demands);

#endif
