/*
 * Chooses the other indexes that the plan node may ask for the rows of a filter.
 */
#ifndef PFO_PLANNER_BITMAP_H
#define PFO_PLANNER_BITMAP_H

#include "nodes/pathnodes.h"
#include "nodes/plannodes.h"

/*
 * A bitmap heap path with these outer relations, or NULL. It is also NULL if it would
 * only repeat the clauses that the pfo index serves. Sets how many rows the bitmap should
 * hold.
 */
extern Path *pfo_bitmap_path(PlannerInfo *root, RelOptInfo *rel, Relids outer,
							 List *served, double *rows);

/* Of that path's plan, the bitmaps that it intersects, the smallest first. */
extern List *pfo_bitmaps_of_plan(Plan *plan);

#endif
