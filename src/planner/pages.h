/*
 * Makes sure that the pages of a query that searches are in order, and that they add up.
 */
#ifndef PFO_PLANNER_PAGES_H
#define PFO_PLANNER_PAGES_H

#include "nodes/pathnodes.h"

/*
 * Chooses between a search and an exact sort by the first page alone. The server would go
 * by the OFFSET too, and an exact page does not fit beside approximate ones.
 */
extern void pfo_choose_for_all_pages(PlannerInfo *root, RelOptInfo *input,
									 RelOptInfo *ordered);

/* Puts a page node into each of the query's final paths that needs one. */
extern void pfo_add_page_nodes(PlannerInfo *root, RelOptInfo *final);

#endif
