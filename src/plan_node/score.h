/*
 * A score: an indexed distance, or arithmetic on one with constants, such as 1 - d / 2.
 * The constants may be parameters, so only their values tell which way it runs.
 */
#ifndef PFO_PLAN_NODE_SCORE_H
#define PFO_PLAN_NODE_SCORE_H

#include "plan_node/indexed.h"

typedef struct PfoScore
{
	OpExpr *distance; /* as it was written */
	Oid operator;	  /* the same, with the indexed value on the left */
	Expr *value;
	Expr *query;
	List *steps; /* from the distance outwards */
} PfoScore;

/* False if the expression is no score. Nor is "d + 0", which asks for an exact sort. */
extern bool pfo_score_parse(const PfoIndexed *indexed, void *expression, PfoScore *score);

/*
 * Computes the constants. Returns 1 if the score never falls as the distance rises, -1
 * if it never rises, and 0 if neither is sure. Unless that is 0, the score is NaN or NULL
 * exactly where the distance is.
 */
extern int pfo_score_direction(const PfoIndexed *indexed, const PfoScore *score);

/* Whether its constants are literals, so that the planner can tell which way it runs. */
extern bool pfo_score_is_fixed(const PfoScore *score);

/* For the planner: false if its constants are known, and give it another direction. */
extern bool pfo_score_may_run(const PfoIndexed *indexed, const PfoScore *score,
							  int direction);

/*
 * After pfo_score_direction(): a distance past which the score has surely gone beyond
 * the limit, whatever the rounding. INFINITY if there is none.
 */
extern double pfo_score_reach(const PfoIndexed *indexed, const PfoScore *score,
							  int direction, double limit);

/* A number of any type that a score's arithmetic takes. False if it is NULL. */
extern bool pfo_evaluate_number(const PfoIndexed *indexed, Expr *constant,
								double *number);

#endif
