/*
 * Whether the plan node can give a table's rows in the order that the query wants.
 */
#ifndef PFO_PLANNER_OFFER_H
#define PFO_PLANNER_OFFER_H

#include "nodes/pathnodes.h"

#include "plan_node/plan.h"

typedef struct PfoOffer
{
	IndexOptInfo *index;
	PfoPlan plan;	/* with its index and its key */
	List *pathkeys; /* the first of the query's, or none */
	List *served;	/* RestrictInfos */
	bool has_threshold;
	bool has_due_clause;
	bool is_fixed; /* no parameter can turn the key against the distance */
} PfoOffer;

/*
 * The best of the table's pfo indexes for these clauses and the query's first sort key,
 * or NULL. That key may use the columns of an outer relation, if one is given.
 */
extern PfoOffer *pfo_make_offer(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer,
								List *clauses);

/*
 * The same with no order, for a ball among the clauses that row security keeps from being
 * the condition of a plain scan.
 */
extern PfoOffer *pfo_make_ball_offer(PlannerInfo *root, RelOptInfo *rel, List *clauses);

/* Completes its plan with the RestrictInfos, which are in the order of their testing. */
extern PfoPlan pfo_offer_plan(PlannerInfo *root, const PfoOffer *offer, List *clauses);

#endif
