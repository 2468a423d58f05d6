/*
 * The plan node as a path.
 */
#ifndef PFO_PLANNER_PATH_H
#define PFO_PLANNER_PATH_H

#include "planner/offer.h"

/* Whether pfo's node can read the table at all. */
extern bool pfo_suits_table(PlannerInfo *root, RelOptInfo *rel);

/*
 * A path in the query's order, or NULL. The outer relation, if there is one, has at most
 * one row, and its columns become parameters.
 *
 * If the node is all that the query needs, no other path could do better than one of its
 * own strategies, whatever the estimates say. Then this sets *sole, and makes the path
 * cheap.
 */
extern Path *pfo_create_path(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer,
							 bool *sole);

/* An unordered path for a ball under row security, with those outer rels; or NULL. */
extern Path *pfo_create_ball_path(PlannerInfo *root, RelOptInfo *rel, Relids required);

/* NULL for any other kind of path. */
extern PfoOffer *pfo_offer_of_path(const Path *path);

#endif
