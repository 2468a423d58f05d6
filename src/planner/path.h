/*
 * The plan node as a path.
 */
#ifndef PFO_PLANNER_PATH_H
#define PFO_PLANNER_PATH_H

#include "nodes/pathnodes.h"

/* Whether any table of this query may get the node. It is quick. */
extern bool pfo_query_may_use_node(const PlannerInfo *root);

/*
 * NULL if the node does not suit the table. The outer relation, if there is one, has at
 * most one row, and its columns become parameters.
 *
 * If the node is all that the query needs, no other path could do better than one of its
 * own ways, whatever the estimates say. Then this sets *sole, and makes the path cheap.
 */
extern Path *pfo_create_path(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer,
							 bool *sole);

extern bool pfo_is_node_path(const Path *path);

#endif
