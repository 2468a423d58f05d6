/*
 * Walks the executor's tree of nodes. The planner has put a page node wherever a scan
 * cannot be trusted with the LIMIT itself: see planner/pages.c.
 */
#include "postgres.h"

#include "access/amapi.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/rel.h"

#include "plan_node/limits.h"
#include "plan_node/node.h"
#include "plan_node/page_node.h"
#include "scan/hints.h"
#include "scan/scan.h"

static ExecutorStart_hook_type next_hook;

typedef struct Feeders
{
	List *nodes;
	List *demands;
} Feeders;

static bool
is_plain_scan(const PlanState *state)
{
	Relation index =
		IsA(state, IndexScanState) ? ((IndexScanState *) state)->iss_RelationDesc : NULL;

	return index && index->rd_indam->amgettuple == pfo_get_tuple;
}

/* Finds the searches from which a node takes its order. */
static void
find_feeders(PlanState *state, Feeders *feeders)
{
	PfoPlanNode *node = pfo_as_node(state);

	check_stack_depth();
	if (node && node->plan.key)
	{
		feeders->nodes = lappend(feeders->nodes, node);
		feeders->demands = lappend(feeders->demands, &node->demand);
	}
	else if (is_plain_scan(state) && ((IndexScanState *) state)->iss_NumOrderByKeys > 0)
		feeders->demands =
			lappend(feeders->demands, pfo_hints_demand((IndexScanState *) state));
	else if (IsA(state, NestLoopState))
	{
		/* Beside one outer row, the inner side gives the order. */
		find_feeders(outerPlanState(state), feeders);
		if (pfo_as_node(innerPlanState(state)))
			find_feeders(innerPlanState(state), feeders);
	}
	else if (IsA(state, ResultState) && outerPlanState(state))
		find_feeders(outerPlanState(state), feeders);
	else if (IsA(state, AppendState))
		for (int i = 0; i < ((AppendState *) state)->as_nplans; i++)
			find_feeders(((AppendState *) state)->appendplans[i], feeders);
	else if (IsA(state, MergeAppendState))
		for (int i = 0; i < ((MergeAppendState *) state)->ms_nplans; i++)
			find_feeders(((MergeAppendState *) state)->mergeplans[i], feeders);
	else if (IsA(state, CustomScanState) && !node && !pfo_page_node_demand(state))
		for (int i = 0; i < list_length(((CustomScanState *) state)->custom_ps); i++)
			find_feeders(list_nth(((CustomScanState *) state)->custom_ps, i), feeders);
}

/* The node's input, if that keeps its order on the way to a LIMIT. */
static PlanState *
input_of(PlanState *state)
{
	if (state->qual)
		return NULL;
	if (IsA(state, SubqueryScanState))
		return ((SubqueryScanState *) state)->subplan;
	if (pfo_page_node_demand(state))
		return linitial(((CustomScanState *) state)->custom_ps);
	if (IsA(state, ResultState) || IsA(state, LockRowsState) ||
		IsA(state, WindowAggState) || IsA(state, ProjectSetState))
		return outerPlanState(state);
	return NULL;
}

/* pfo's own nodes know from their plans whether the LIMIT is theirs. */
static void
follow_limit(const LimitState *limit)
{
	bool row_for_row = limit->limitOption != LIMIT_OPTION_WITH_TIES;

	for (PlanState *state = outerPlanState(limit); state; state = input_of(state))
	{
		PfoPlanNode *node = pfo_as_node(state);

		if (pfo_page_node_wants_limit(state))
			pfo_page_node_demand(state)->limit = limit;
		else if (node && node->plan.makes_pages)
			node->demand.limit = limit;
		else if (is_plain_scan(state) && row_for_row && !state->qual &&
				 ((IndexScanState *) state)->iss_NumScanKeys == 0)
			pfo_hints_demand((IndexScanState *) state)->limit = limit;
		row_for_row &= IsA(state, SubqueryScanState) || IsA(state, ResultState);
	}
}

static bool
walk(PlanState *state, void *unused)
{
	if (IsA(state, LimitState))
		follow_limit((LimitState *) state);
	else if (is_plain_scan(state))
		pfo_hints_demand((IndexScanState *) state);
	else if (pfo_page_node_demand(state))
	{
		Feeders feeders = {0};

		find_feeders(linitial(((CustomScanState *) state)->custom_ps), &feeders);
		pfo_page_node_feed(state, feeders.nodes, feeders.demands);
	}
	return planstate_tree_walker(state, walk, NULL);
}

static void
start_executor(QueryDesc *query, int flags)
{
	MemoryContext caller;

	if (next_hook)
		next_hook(query, flags);
	else
		standard_ExecutorStart(query, flags);
	caller = MemoryContextSwitchTo(query->estate->es_query_cxt);
	walk(query->planstate, NULL);
	MemoryContextSwitchTo(caller);
}

void
pfo_limits_install(void)
{
	RegisterCustomScanMethods(&pfo_node_methods);
	RegisterCustomScanMethods(&pfo_page_node_methods);
	next_hook = ExecutorStart_hook;
	ExecutorStart_hook = start_executor;
}
