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
	PfoScanHints hints;
	IndexScanState *node;
	ExprState *conditions; /* of the index, other than balls */
	ExprState *filter;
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

/*
 * The node tests each returned row again, so this leaves out what could tell that it ran
 * twice. It also leaves out the filter if any index condition is unchecked, since that
 * may stand for row security. The node has one scan key for each condition, in order.
 */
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
	if (list_length(conditions) == list_length(plan->indexqualorig) &&
		can_run_twice((Node *) plan->scan.plan.qual))
		hinted->filter = node->ss.ps.qual;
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

static PfoVerdict
test_row(TupleTableSlot *row, void *argument)
{
	const Hinted *hinted = argument;
	IndexScanState *node = hinted->node;
	ExprContext *context = node->ss.ps.ps_ExprContext;
	TupleTableSlot *own = context->ecxt_scantuple;
	PfoVerdict verdict = PFO_ROW_REJECT;

	if (!row)
		return verdict;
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

static void
give_hints(IndexScanState *node)
{
	MemoryContext context = node->ss.ps.state->es_query_cxt;
	MemoryContext caller = MemoryContextSwitchTo(context);
	Hinted *hinted = palloc0(sizeof(Hinted));

	hinted->hints = PFO_NO_HINTS;
	hinted->hints.test = test_row;
	hinted->hints.argument = hinted;
	hinted->node = node;
	choose_tests(hinted);
	hinted->forget = (MemoryContextCallback){forget, hinted};
	MemoryContextRegisterResetCallback(context, &hinted->forget);
	dlist_push_head(&hinted_nodes, &hinted->link);
	MemoryContextSwitchTo(caller);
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
		give_hints((IndexScanState *) state);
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
