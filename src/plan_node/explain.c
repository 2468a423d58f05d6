/*
 * With ANALYZE it shows the ways that were taken. Without, the one that is expected.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/ruleutils.h"
#include "utils/typcache.h"

#include "plan_node/explain.h"
#include "plan_node/prices.h"
#include "types/compat.h"

static const char *const reasons[PFO_WAYS] = {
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
method_of(const PfoPlanNode *node, PfoWay way)
{
	if (way >= PFO_SORT_FEW_INDEXED)
		return "Exact Sort";
	return psprintf("Index Scan using %s",
					quote_identifier(RelationGetRelationName(node->indexed.index)));
}

static PfoWay
expected_way(const PfoPlanNode *node)
{
	const PfoOutlook *outlook = &node->plan.outlook;
	const Const *query = (const Const *) node->score.query;
	double bytes = IsA(query, Const) && !query->constisnull
					   ? VARSIZE_ANY(DatumGetPointer(query->constvalue))
					   : 0;
	PfoPrices prices = pfo_prices(outlook, node->custom.ss.ss_currentRelation, bytes);

	if (pfo_is_small(&prices, outlook))
		return PFO_SORT_SMALL;
	return node->custom.custom_ps != NIL && outlook->may_sort &&
				   pfo_are_few(&prices, outlook->other_rows, outlook->other_rows)
			   ? PFO_SORT_FEW_INDEXED
			   : PFO_SEARCH;
}

static void
show_ways(const PfoPlanNode *node, ExplainState *explain)
{
	List *taken = NIL;
	int64 runs = 0;

	for (int way = 0; way < PFO_WAYS; way++)
		runs += node->ways[way];
	if (runs == 0)
	{
		ExplainPropertyText("Expected Method", method_of(node, expected_way(node)),
							explain);
		return;
	}
	for (int way = 0; way < PFO_WAYS; way++)
		if (node->ways[way] > 0)
			taken = lappend(
				taken,
				psprintf("%s (%s%s)", method_of(node, way), reasons[way],
						 runs == 1 ? ""
								   : psprintf("; loops=" INT64_FORMAT, node->ways[way])));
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

static void
show_keys(const PfoPlan *plan, List *context, ExplainState *explain)
{
	List *shown = NIL;
	ListCell *cell;

	foreach (cell, plan->keys)
	{
		int number = foreach_current_index(cell);
		bool descending =
			list_nth_oid(plan->operators, number) ==
			lookup_type_cache(exprType(lfirst(cell)), TYPECACHE_GT_OPR)->gt_opr;
		bool nulls_first = list_nth_int(plan->nulls_first, number);

		shown = lappend(shown, psprintf("%s%s%s",
										deparse_expression(lfirst(cell), context,
														   explain->verbose, false),
										descending ? " DESC" : "",
										nulls_first == descending ? ""
										: nulls_first			  ? " NULLS FIRST"
																  : " NULLS LAST"));
	}
	ExplainPropertyList("Order By", shown, explain);
}

void
pfo_explain_node(CustomScanState *state, List *ancestors, ExplainState *explain)
{
	const PfoPlanNode *node = (const PfoPlanNode *) state;
	const Instrumentation *instrument = state->ss.ps.instrument;
	List *context =
		set_deparse_context_plan(explain->deparse_cxt, state->ss.ps.plan, ancestors);

	if (explain->format != EXPLAIN_FORMAT_TEXT)
		ExplainPropertyText("Index Name", RelationGetRelationName(node->indexed.index),
							explain);
	show_ways(node, explain);
	show_clauses("Index Cond",
				 pfo_plan_clauses(&node->plan, PFO_CLAUSE_SERVED, PFO_CLAUSE_SERVED),
				 context, explain);
	show_keys(&node->plan, context, explain);
	show_clauses("Filter", pfo_plan_clauses(&node->plan, PFO_CLAUSE_SERVED, 0), context,
				 explain);
	if (explain->analyze && instrument && instrument->nloops > 0 &&
		node->plan.clauses != NIL &&
		(instrument->nfiltered1 > 0 || explain->format != EXPLAIN_FORMAT_TEXT))
		ExplainPropertyFloat("Rows Removed by Filter", NULL,
							 instrument->nfiltered1 / instrument->nloops, 0, explain);
}
