/*
 * Carries hints from plan nodes to their scans, and tests a node's conditions early.
 *
 * An access method is not told which plan node it serves. But the node hands its
 * own array of ORDER BY keys to amrescan, even an empty one, so a list of the nodes
 * that have hints can match the two.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "lib/ilist.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/rel.h"

#include "scan/hints.h"
#include "types/opclass.h"

/* Lives and dies with the plan's memory. */
typedef struct Hinted
{
	PfoScanHints hints; /* first, so that they lead back here */
	IndexScanState *node;
	ExprState *conditions; /* of the index, other than balls */
	ExprState *filter;
	bool whole;
	dlist_node link;
	MemoryContextCallback forget;
} Hinted;

const PfoCounters pfo_no_counters = {0};

static ExecutorStart_hook_type next_hook;
static amgettuple_function own_get_tuple;
static dlist_head hinted_nodes = DLIST_STATIC_INIT(hinted_nodes);

static void
forget(void *hinted)
{
	dlist_delete(&((Hinted *) hinted)->link);
}

bool
pfo_key_is_ball(const ScanKeyData *key)
{
	return key->sk_attno == 1 && key->sk_strategy == PFO_WITHIN_STRATEGY &&
		   !(key->sk_flags & (SK_SEARCHARRAY | SK_SEARCHNULL | SK_SEARCHNOTNULL));
}

static bool
can_run_twice(Node *condition)
{
	return !contain_subplans(condition) && !contain_volatile_functions(condition);
}

/* The node has one scan key for each index condition, in the same order. */
static void
choose_tests(Hinted *hinted)
{
	IndexScanState *node = hinted->node;
	IndexScan *plan = (IndexScan *) node->ss.ps.plan;
	List *conditions = NIL;
	ListCell *cell;

	foreach (cell, plan->indexqualorig)
		if (!pfo_key_is_ball(&node->iss_ScanKeys[foreach_current_index(cell)]) &&
			can_run_twice(lfirst(cell)))
			conditions = lappend(conditions, lfirst(cell));
	hinted->conditions = ExecInitQual(conditions, &node->ss.ps);
	hinted->whole = list_length(conditions) == list_length(plan->indexqualorig) &&
					can_run_twice((Node *) plan->scan.plan.qual);
	hinted->filter = hinted->whole ? node->ss.ps.qual : NULL;
}

PfoScanHints *
pfo_hints_find(ScanKey orderbys)
{
	dlist_iter iter;

	dlist_foreach (iter, &hinted_nodes)
	{
		Hinted *hinted = dlist_container(Hinted, link, iter.cur);

		if (orderbys && hinted->node->iss_OrderByKeys == orderbys)
			return &hinted->hints;
	}
	return NULL;
}

PfoScanHints *
pfo_hints_of(IndexScanState *node)
{
	MemoryContext context = node->ss.ps.state->es_query_cxt;
	MemoryContext caller;
	Hinted *hinted;
	dlist_iter iter;

	dlist_foreach (iter, &hinted_nodes)
	{
		hinted = dlist_container(Hinted, link, iter.cur);
		if (hinted->node == node)
			return &hinted->hints;
	}
	caller = MemoryContextSwitchTo(context);
	hinted = palloc0(sizeof(Hinted));
	hinted->hints = PFO_NO_HINTS;
	hinted->hints.test = pfo_hints_test_plan;
	hinted->hints.argument = hinted;
	hinted->node = node;

	/* Under a bare EXPLAIN the node has no keys, and never runs. */
	if (node->iss_RelationDesc)
		choose_tests(hinted);
	hinted->forget = (MemoryContextCallback){forget, hinted};
	MemoryContextRegisterResetCallback(context, &hinted->forget);
	dlist_push_head(&hinted_nodes, &hinted->link);
	MemoryContextSwitchTo(caller);
	return &hinted->hints;
}

PfoVerdict
pfo_hints_test_plan(TupleTableSlot *row, void *hints)
{
	const Hinted *hinted = hints;
	IndexScanState *node = hinted->node;
	ExprContext *context = node->ss.ps.ps_ExprContext;
	TupleTableSlot *own = context->ecxt_scantuple;
	PfoVerdict verdict = PFO_ROW_REJECT;

	context->ecxt_scantuple = row;
	if (!ExecQual(hinted->conditions, context))
		InstrCountFiltered2(node, 1);
	else if (!ExecQual(hinted->filter, context))
		InstrCountFiltered1(node, 1);
	else
		verdict = PFO_ROW_KEEP;
	ResetExprContext(context);
	context->ecxt_scantuple = own;
	return verdict;
}

bool
pfo_hints_test_is_whole(const PfoScanHints *hints)
{
	return ((const Hinted *) hints)->whole;
}

/* An early test pays only where the scan would otherwise read the row's vector. */
static bool
gains_by_test(const IndexScanState *node)
{
	return node->iss_RelationDesc &&
		   node->iss_RelationDesc->rd_indam->amgettuple == own_get_tuple &&
		   (node->iss_NumOrderByKeys > 0
				? node->ss.ps.qual || node->iss_NumScanKeys > 0
				: node->iss_NumScanKeys > 1 && node->iss_ScanKeys[0].sk_attno == 1);
}

static bool
walk(PlanState *state, void *context)
{
	if (!state)
		return false;
	if (IsA(state, IndexScanState) && gains_by_test((IndexScanState *) state))
		pfo_hints_of((IndexScanState *) state);
	return planstate_tree_walker(state, walk, context);
}

static void
start_executor(QueryDesc *query, int flags)
{
	if (next_hook)
		next_hook(query, flags);
	else
		standard_ExecutorStart(query, flags);
	walk(query->planstate, NULL);
}

void
pfo_hints_install(amgettuple_function get_tuple)
{
	own_get_tuple = get_tuple;
	next_hook = ExecutorStart_hook;
	ExecutorStart_hook = start_executor;
}
