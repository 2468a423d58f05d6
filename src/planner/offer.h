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
	PfoPlan plan;	/* with its index and its keys */
	List *pathkeys; /* the query's, or the first of them */
	List *served;	/* RestrictInfos */
	bool has_threshold;
} PfoOffer;

/*
 * The best of the table's pfo indexes for these clauses, or NULL. The sort keys may use
 * the columns of an outer relation, if one is given. Unless these are the whole query, it
 * takes only the first key: another might fail on a row that a join would remove.
 */
extern PfoOffer *pfo_make_offer(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer,
								bool whole, List *clauses);

/* Completes its plan with the RestrictInfos, which are in the order of their testing. */
extern PfoPlan pfo_offer_plan(PlannerInfo *root, const PfoOffer *offer, List *clauses);

#endif
