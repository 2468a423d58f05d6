/*
 * What the planner is told about a plain scan of the index.
 */
#ifndef PFO_PLANNER_COST_H
#define PFO_PLANNER_COST_H

#include "nodes/pathnodes.h"

extern void pfo_cost_estimate(PlannerInfo *root, IndexPath *path, double loops,
							  Cost *startup, Cost *total, Selectivity *selectivity,
							  double *correlation, double *pages);

/* A search of that many entries, and each row that it returns. */
extern Cost pfo_startup_cost(double entries);
extern Cost pfo_row_cost(double entries);

extern bool pfo_has_index(const RelOptInfo *rel);

/* Whether it is the server's scan of a pfo index, in the order of a distance. */
extern bool pfo_is_plain_search(const Path *path);

#endif
