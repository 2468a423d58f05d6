/*
 * With ANALYZE it shows the strategies that were taken. Without, or for a user who
 * may not see all rows, the one that is expected.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/ruleutils.h"

#include "plan_node/explain.h"
#include "plan_node/prices.h"
#include "plan_node/state.h"
#include "rank/last_scan.h"
#include "types/compat.h"

static const char *const reasons[PFO_STRATEGIES] = {
	[PFO_SEARCH] = "no other way was cheaper",
	[PFO_SEARCH_AMONG_INDEXED] = "among the many rows that other indexes found",
	[PFO_SEARCH_AMONG_TESTED] =
		"among the rows that passed the filter, which had rejected most near ones",
	[PFO_SORT_FEW_INDEXED] = "other indexes found few rows",
	[PFO_SORT_FEW_TESTED] = "few rows passed the filter",
	[PFO_SORT_SMALL] = "the partition is small",
	[PFO_SORT_DEEP] = "the search had cost as much as a sort",
	[PFO_SORT_ALL] = "these values leave the index no rows to skip"};

static const char *
method_of(const PfoPlanNode *node, PfoStrategy strategy)
{
	if (strategy >= PFO_SORT_FEW_INDEXED)
		return "Exact Sort";
	return psprintf("Index Scan using %s",
					quote_identifier(RelationGetRelationName(node->indexed.index)));
}

static PfoStrategy
expected_strategy(const PfoPlanNode *node)
{
	const PfoPlanEstimates *estimates = &node->plan.estimates;
	const Const *query = (const Const *) node->score.query;
	double bytes = query && IsA(query, Const) && !query->constisnull
					   ? VARSIZE_ANY(DatumGetPointer(query->constvalue))
					   : 0;
	PfoPrices prices = pfo_prices(estimates, node->custom.ss.ss_currentRelation, bytes);

	if (pfo_is_small(&prices, estimates))
		return PFO_SORT_SMALL;
	return node->bitmaps != NIL && estimates->may_sort &&
				   pfo_are_few(&prices, PFO_FIRST_DEPTH, estimates->other_rows,
							   estimates->other_rows)
			   ? PFO_SORT_FEW_INDEXED
			   : PFO_SEARCH;
}

static void
show_strategies(const PfoPlanNode *node, bool counts, ExplainState *explain)
{
	List *taken = NIL;
	int64 runs = 0;

	for (int strategy = 0; strategy < PFO_STRATEGIES; strategy++)
		runs += node->strategies[strategy];
	if (runs == 0 || !counts)
	{
		ExplainPropertyText("Expected Method", method_of(node, expected_strategy(node)),
							explain);
		return;
	}
	for (int strategy = 0; strategy < PFO_STRATEGIES; strategy++)
		if (node->strategies[strategy] > 0)
			taken = lappend(
				taken, psprintf("%s (%s%s)", method_of(node, strategy), reasons[strategy],
								runs == 1 ? ""
										  : psprintf("; loops=" INT64_FORMAT,
													 node->strategies[strategy])));
	ExplainPropertyList("Method", taken, explain);
}

static void
show_clauses(const char *label, List *clauses, List *context, ExplainState *explain)
{
	if (clauses != NIL)
		ExplainPropertyText(label,
							deparse_expression((Node *) make_ands_explicit(clauses),
											   context, explain->verbose, false),
							explain);
}

char *
pfo_describe_key(Node *key, bool descending, bool nulls_first, List *context,
				 const ExplainState *explain)
{
	return psprintf("%s%s%s", deparse_expression(key, context, explain->verbose, false),
					descending ? " DESC" : "",
					nulls_first == descending ? ""
					: nulls_first			  ? " NULLS FIRST"
											  : " NULLS LAST");
}

void
pfo_explain_node(CustomScanState *state, List *ancestors, ExplainState *explain)
{
	const PfoPlanNode *node = (const PfoPlanNode *) state;
	const PfoPlan *plan = &node->plan;
	const Instrumentation *instrument = state->ss.ps.instrument;
	List *context =
		set_deparse_context_plan(explain->deparse_cxt, state->ss.ps.plan, ancestors);
	bool counts = pfo_may_see_counters(RelationGetRelid(state->ss.ss_currentRelation));

	/* How far the other indexes were read tells of the rows near the query too. */
	if (explain->analyze && !counts)
		state->custom_ps = NIL;
	if (explain->format != EXPLAIN_FORMAT_TEXT)
		ExplainPropertyText("Index Name", RelationGetRelationName(node->indexed.index),
							explain);
	show_strategies(node, counts, explain);
	show_clauses("Index Cond", pfo_plan_clauses(plan, plan->served, true), context,
				 explain);
	if (plan->key)
		ExplainPropertyList(
			"Order By",
			list_make1(pfo_describe_key((Node *) plan->key, plan->descending,
										plan->nulls_first, context, explain)),
			explain);
	show_clauses("Filter", pfo_plan_clauses(plan, plan->served, false), context, explain);
	if (counts && explain->analyze && instrument && instrument->nloops > 0 &&
		plan->clauses != NIL &&
		(instrument->nfiltered1 > 0 || explain->format != EXPLAIN_FORMAT_TEXT))
		ExplainPropertyFloat("Rows Removed by Filter", NULL,
							 instrument->nfiltered1 / instrument->nloops, 0, explain);
}
