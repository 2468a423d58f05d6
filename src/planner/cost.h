/*
 * What the planner is told about a plain scan of the index.
 */
#ifndef PFO_PLANNER_COST_H
#define PFO_PLANNER_COST_H

#include "nodes/pathnodes.h"

extern void pfo_cost_estimate(PlannerInfo *root, IndexPath *path, double loops,
							  Cost *startup, Cost *total, Selectivity *selectivity,
							  double *correlation, double *pages);

#endif
