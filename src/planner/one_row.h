/*
 * Proves that a relation has at most one row.
 */
#ifndef PFO_PLANNER_ONE_ROW_H
#define PFO_PLANNER_ONE_ROW_H

#include "nodes/pathnodes.h"

/* For the join of these relations. False if it is not sure. */
extern bool pfo_has_one_row(PlannerInfo *root, Relids relids);

#endif
