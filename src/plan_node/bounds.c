/*
 * Finding a radius in a query's clauses. It only tells the search where to stop: each
 * clause is still tested on the rows.
 */
#include "postgres.h"

#include <math.h>

#include "access/stratnum.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/typcache.h"

#include "plan_node/bounds.h"
#include "scan/scan.h"
#include "types/opclass.h"

/* pgvector's operators round more coarsely than a ball's. */
#define BALL_SLACK 1e-4

static bool
parse_ball(const PfoIndexed *indexed, const OpExpr *call, PfoBound *bound)
{
	if (!pfo_is_column(indexed, 0, linitial(call->args)) ||
		get_op_opfamily_strategy(call->opno, indexed->index->rd_opfamily[0]) !=
			PFO_WITHIN_STRATEGY ||
		!pfo_is_constant(indexed, lsecond(call->args)))
		return false;
	bound->ball = lsecond(call->args);
	return true;
}

static bool
parse_threshold(const PfoIndexed *indexed, const PfoScore *order, const OpExpr *call,
				int side, PfoBound *bound)
{
	Node *score = list_nth(call->args, side);
	int strategy;

	bound->limit = list_nth(call->args, 1 - side);
	if (!order->distance || !pfo_score_parse(indexed, score, &bound->score) ||
		get_opcode(bound->score.operator) != get_opcode(order->operator) ||
		!pfo_is_constant(indexed, bound->limit))
		return false;
	strategy = get_op_opfamily_strategy(
		call->opno,
		lookup_type_cache(exprType(score), TYPECACHE_BTREE_OPFAMILY)->btree_opf);
	bound->below = (strategy < BTEqualStrategyNumber) == (side == 0);
	return strategy != InvalidStrategy && strategy != BTEqualStrategyNumber &&
		   pfo_score_may_run(indexed, &bound->score, bound->below ? 1 : -1);
}

PfoBound *
pfo_bound_parse(const PfoIndexed *indexed, const PfoScore *order, Expr *clause)
{
	const OpExpr *call = (const OpExpr *) clause;
	PfoBound bound = {0};

	if (IsA(clause, OpExpr) && list_length(call->args) == 2 &&
		(parse_ball(indexed, call, &bound) ||
		 parse_threshold(indexed, order, call, 0, &bound) ||
		 parse_threshold(indexed, order, call, 1, &bound)))
		return memcpy(palloc(sizeof(PfoBound)), &bound, sizeof(PfoBound));
	return NULL;
}

bool
pfo_ball_is_around(Datum ball, const PfoVector *vector)
{
	PfoVector centre = pfo_ball_read(ball).query;

	return pfo_same_vector(&centre, vector);
}

static void
apply_ball(const PfoIndexed *indexed, const PfoBound *bound, Datum query, PfoReach *reach)
{
	double radius;
	Datum ball;

	if (!indexed->evaluate(bound->ball, &ball, indexed->argument))
	{
		reach->radius = -INFINITY;
		return;
	}
	if (!reach->vector && !reach->ordered)
	{
		PfoVector centre =
			pfo_ball_read(PointerGetDatum(PG_DETOAST_DATUM_COPY(ball))).query;

		reach->vector = memcpy(palloc(sizeof(PfoVector)), &centre, sizeof(PfoVector));
	}
	if (!reach->vector || !pfo_ball_is_around(ball, reach->vector))
		return;
	radius = pfo_ball_read(ball).radius;
	if (!isfinite(radius))
		return;
	reach->radius = Min(reach->radius, radius + BALL_SLACK * (fabs(radius) + 0.1));
	reach->nans = false;
}

static void
apply_threshold(const PfoIndexed *indexed, const PfoBound *bound, Datum query,
				PfoReach *reach)
{
	int direction = bound->below ? 1 : -1;
	double limit;
	double radius;
	Datum own;

	if (!indexed->evaluate(bound->score.query, &own, indexed->argument) ||
		!pfo_evaluate_number(indexed, bound->limit, &limit))
	{
		reach->radius = -INFINITY;
		return;
	}
	if (!query || !isfinite(limit) ||
		!datumIsEqual(PointerGetDatum(PG_DETOAST_DATUM(own)), query, false, -1) ||
		pfo_score_direction(indexed, &bound->score) != direction)
		return;
	radius = pfo_score_reach(indexed, &bound->score, direction, limit);
	reach->radius = Min(reach->radius, radius);
	reach->nans &= !bound->below;
}

PfoReach
pfo_bounds_reach(const PfoIndexed *indexed, List *bounds, bool ordered, Datum query)
{
	PfoReach reach = {NULL, ordered, INFINITY, true, bounds == NIL || !query};
	ListCell *cell;

	if (query)
	{
		PfoVector vector = pfo_opclass(indexed->index)->read(query);

		reach.vector = memcpy(palloc(sizeof(PfoVector)), &vector, sizeof(PfoVector));
	}
	foreach (cell, bounds)
	{
		const PfoBound *bound = lfirst(cell);

		(bound->ball ? apply_ball : apply_threshold)(indexed, bound, query, &reach);
	}
	reach.nulls &= (ordered || bounds == NIL) && reach.radius > -INFINITY;
	reach.nans &= reach.radius > -INFINITY;
	return reach;
}
