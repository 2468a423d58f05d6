/*
 * The plan node's callbacks.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "pgstat.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "plan_node/explain.h"
#include "plan_node/history.h"
#include "plan_node/node.h"
#include "plan_node/page.h"
#include "plan_node/ranking.h"
#include "plan_node/source.h"
#include "scan/scan.h"
#include "types/opclass.h"

static ExecutorStart_hook_type next_hook;
static uint64 nodes_begun;

static ExprState *
state_of_constant(PfoPlanNode *node, Expr *constant)
{
	PlanState *state = &node->custom.ss.ps;
	MemoryContext caller;
	ListCell *cell;

	foreach (cell, node->constants)
		if (lfirst_node(ExprState, cell)->expr == constant)
			return lfirst(cell);
	caller = MemoryContextSwitchTo(state->state->es_query_cxt);
	node->constants = lappend(node->constants, ExecInitExpr(constant, state));
	MemoryContextSwitchTo(caller);
	return llast(node->constants);
}

static bool
evaluate(Expr *constant, Datum *value, void *argument)
{
	PfoPlanNode *node = argument;
	bool null;

	if (IsA(constant, Const))
	{
		*value = castNode(Const, constant)->constvalue;
		return !castNode(Const, constant)->constisnull;
	}
	*value = ExecEvalExpr(state_of_constant(node, constant),
						  node->custom.ss.ps.ps_ExprContext, &null);
	return !null;
}

static void
take_clauses(PfoPlanNode *node)
{
	PlanState *state = &node->custom.ss.ps;
	List *late = pfo_plan_clauses(&node->plan, PFO_CLAUSE_LATE, PFO_CLAUSE_LATE);
	ListCell *cell;

	node->served = pfo_plan_clauses(&node->plan, PFO_CLAUSE_SERVED, PFO_CLAUSE_SERVED);
	node->early = ExecInitQual(pfo_plan_clauses(&node->plan, PFO_CLAUSE_LATE, 0), state);
	node->late = ExecInitQual((List *) pfo_node_substitute(node, late), state);
	foreach (cell, late)
	{
		PfoBound *bound = pfo_bound_parse(&node->indexed, &node->score, lfirst(cell));

		if (bound)
			node->bounds = lappend(node->bounds, bound);
	}
	foreach (cell, node->plan.clauses)
	{
		const NullTest *test = lfirst(cell);

		node->rejects_nulls |= IsA(test, NullTest) && test->nulltesttype == IS_NOT_NULL &&
							   pfo_is_column(&node->indexed, 0, test->arg);
	}
}

/*
 * The server has given the node a virtual scan slot, and has compiled the projection for
 * that. System columns and row locks need one of the table's kind.
 */
static void
project_table_rows(PfoPlanNode *node, EState *estate)
{
	ScanState *state = &node->custom.ss;
	TupleDesc shape = RelationGetDescr(state->ss_currentRelation);

	ExecInitScanTupleSlot(estate, state, shape,
						  table_slot_callbacks(state->ss_currentRelation));
	state->ps.subPlan = NIL;

	/* The new one can use its memory, which adds up over hundreds of partitions. */
	if (state->ps.ps_ProjInfo)
		pfree(state->ps.ps_ProjInfo->pi_state.steps);
	state->ps.ps_ProjInfo = ExecBuildProjectionInfo(
		(List *) pfo_node_substitute(node, state->ps.plan->targetlist),
		state->ps.ps_ExprContext, state->ps.ps_ResultTupleSlot, &state->ps, shape);
}

static void
begin_node(CustomScanState *state, EState *estate, int flags)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	const CustomScan *scan = (const CustomScan *) state->ss.ps.plan;
	Index table = scan->scan.scanrelid;
	ListCell *cell;

	nodes_begun++;
	node->plan = pfo_plan_load(scan);
	node->indexed = pfo_indexed(
		index_open(node->plan.index, exec_rt_fetch(table, estate)->rellockmode), table);
	node->indexed.evaluate = evaluate;
	node->indexed.argument = node;
	if (!pfo_score_parse(&node->indexed, linitial(node->plan.keys), &node->score))
		elog(ERROR, "the sort key does not match the pfo index");
	project_table_rows(node, estate);
	take_clauses(node);
	node->scrolls = (flags & EXEC_FLAG_BACKWARD) != 0;
	flags &= ~EXEC_FLAG_BACKWARD;
	foreach (cell, scan->custom_plans)
		state->custom_ps =
			lappend(state->custom_ps, ExecInitNode(lfirst(cell), estate, flags));
	ScanKeyEntryInitialize(&node->query, SK_ORDER_BY, 1, PFO_DISTANCE_STRATEGY,
						   exprType((Node *) node->score.query),
						   node->score.distance->inputcollid,
						   get_opcode(node->score.operator), 0);
	node->fetch = table_index_fetch_begin(state->ss.ss_currentRelation);
	node->toast.context = CurrentMemoryContext;
	node->context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo node", ALLOCSET_SMALL_SIZES);
}

static void
take_query(PfoPlanNode *node)
{
	Datum query;
	bool given = evaluate(node->score.query, &query, node);

	node->query.sk_argument = given ? PointerGetDatum(PG_DETOAST_DATUM(query)) : 0;
	node->query.sk_flags = SK_ORDER_BY | (given ? 0 : SK_ISNULL);
}

static void
begin_run(PfoPlanNode *node)
{
	take_query(node);
	node->late_rows = 0;
	node->ordered = pfo_score_direction(&node->indexed, &node->score) ==
					(node->plan.descending ? -1 : 1);
	node->reach = pfo_bounds_reach(&node->indexed, node->bounds, node->query.sk_argument);
	pfo_source_begin(node);
	pfo_ranking_begin(node);
	pfo_page_begin(node);
	if (node->scrolls)
		pfo_history_begin(node);
}

static void
end_run(PfoPlanNode *node)
{
	if (node->history)
		pfo_history_end(node);
	if (node->page)
	{
		pfo_page_end(node);
		pfo_ranking_end(node);
		pfo_source_end(node);
	}
	node->page = NULL;
	MemoryContextReset(node->context);
}

static TupleTableSlot *
next_row(ScanState *state)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	MemoryContext caller = MemoryContextSwitchTo(node->context);
	PfoItem item;
	bool found;

	if (!node->page)
		begin_run(node);
	do
		found =
			node->history
				? pfo_history_next(node, &item,
								   ScanDirectionIsForward(state->ps.state->es_direction))
				: pfo_page_next(node, &item);
	while (found && !pfo_node_fetch(node, &item));
	MemoryContextSwitchTo(caller);

	/* The search knows of late rows that it still holds, but of none from before it. */
	pfo_latest_counters.late_rows = Max(pfo_latest_counters.late_rows, node->late_rows);
	if (!found)
		return ExecClearTuple(state->ss_ScanTupleSlot);
	pgstat_count_heap_fetch(node->indexed.index);
	return state->ss_ScanTupleSlot;
}

/* For a row that FOR UPDATE has found changed. */
static bool
recheck_row(ScanState *state, TupleTableSlot *row)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	MemoryContext caller;
	PfoItem item;

	if (!pfo_node_passes(node, node->early, row))
		return false;
	end_run(node);
	caller = MemoryContextSwitchTo(node->context);
	take_query(node);
	MemoryContextSwitchTo(caller);
	pfo_node_measure(node, &item);
	pfo_toast_end(&node->toast);
	pfo_node_focus(node, &item);
	return pfo_node_passes(node, node->late, row);
}

static TupleTableSlot *
run_node(CustomScanState *state)
{
	return ExecScan(&state->ss, next_row, recheck_row);
}

static void
rescan_node(CustomScanState *state)
{
	ListCell *cell;

	end_run((PfoPlanNode *) state);
	foreach (cell, state->ss.ps.chgParam ? state->custom_ps : NIL)
		UpdateChangedParamSet(lfirst(cell), state->ss.ps.chgParam);
	ExecScanReScan(&state->ss);
}

static void
end_node(CustomScanState *state)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	ListCell *cell;

	if (node->scan)
		index_endscan(node->scan);
	end_run(node);
	foreach (cell, state->custom_ps)
		ExecEndNode(lfirst(cell));
	table_index_fetch_end(node->fetch);
	index_close(node->indexed.index, NoLock);
}

static const CustomExecMethods executor_methods = {.CustomName = PFO_NODE_NAME,
												   .BeginCustomScan = begin_node,
												   .ExecCustomScan = run_node,
												   .EndCustomScan = end_node,
												   .ReScanCustomScan = rescan_node,
												   .ExplainCustomScan = pfo_explain_node};

static Node *
create_state(CustomScan *scan)
{
	PfoPlanNode *node = palloc0(sizeof(PfoPlanNode));

	NodeSetTag(node, T_CustomScanState);
	node->custom.methods = &executor_methods;
	return (Node *) node;
}

const CustomScanMethods pfo_node_methods = {PFO_NODE_NAME, create_state};

/* The node's input, if it passes that on row for row. */
static PlanState *
input_of(PlanState *state)
{
	if (state->qual)
		return NULL;
	if (IsA(state, SubqueryScanState))
		return ((SubqueryScanState *) state)->subplan;
	if (IsA(state, ResultState) || IsA(state, LockRowsState) ||
		IsA(state, WindowAggState))
		return outerPlanState(state);
	return NULL;
}

/* The server tells only its own nodes how many rows a LIMIT wants. */
static bool
find_limits(PlanState *state, void *unused)
{
	PlanState *input = IsA(state, LimitState) ? outerPlanState(state) : NULL;

	for (; input; input = input_of(input))
		if (IsA(input, CustomScanState) &&
			((CustomScanState *) input)->methods == &executor_methods)
			((PfoPlanNode *) input)->limit = (LimitState *) state;
	return planstate_tree_walker(state, find_limits, NULL);
}

static void
start_executor(QueryDesc *query, int flags)
{
	uint64 before = nodes_begun;

	if (next_hook)
		next_hook(query, flags);
	else
		standard_ExecutorStart(query, flags);
	if (nodes_begun != before)
		find_limits(query->planstate, NULL);
}

void
pfo_node_install(void)
{
	RegisterCustomScanMethods(&pfo_node_methods);
	next_hook = ExecutorStart_hook;
	ExecutorStart_hook = start_executor;
}
