/*
 * Clauses that bound an indexed distance: a threshold on a score, or a ball.
 */
#ifndef PFO_PLAN_NODE_BOUNDS_H
#define PFO_PLAN_NODE_BOUNDS_H

#include "core/vector.h"
#include "plan_node/score.h"

typedef struct PfoBound
{
	Expr *ball; /* NULL for a threshold, which has the rest */
	PfoScore score;
	Expr *limit;
	bool below; /* the score must be below the limit, and not above it */
} PfoBound;

/* What a query's bounds leave of the rows. */
typedef struct PfoReach
{
	const PfoVector *vector; /* to search around, or NULL */
	bool ordered;
	double radius; /* INFINITY if they give none, and -INFINITY if no row can pass */
	bool nans;	   /* SQL holds NaN to be above every number */
	bool nulls;	   /* a NULL query gives every row that distance, whatever its vector */
} PfoReach;

/* NULL if the clause is neither kind, or is known to leave the farthest rows in. */
extern PfoBound *pfo_bound_parse(const PfoIndexed *indexed, const PfoScore *order,
								 Expr *clause);

extern bool pfo_ball_is_around(Datum ball, const PfoVector *vector);

/*
 * Only bounds around the query give a radius. Two parameters may well hold one vector,
 * so that is judged by value. The query is detoasted, or 0 if it is NULL. Where no order
 * is wanted, the centre of the first ball takes its place.
 */
extern PfoReach pfo_bounds_reach(const PfoIndexed *indexed, List *bounds, bool ordered,
								 Datum query);

#endif
