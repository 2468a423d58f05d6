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

#include "rank/last_scan.h"
#include "scan/hints.h"
#include "types/opclass.h"

/* Lives and dies with the plan's memory. */
struct PfoScanHints
{
	PfoDemand demand;
	IndexScanState *node;
	ExprState *conditions; /* of the index, other than balls */
	ExprState *filter;
	bool counts; /* the rows that it rejects, for EXPLAIN */
	dlist_node link;
	MemoryContextCallback forget;
};

static dlist_head all_hints = DLIST_STATIC_INIT(all_hints);

static void
forget(void *hints)
{
	dlist_delete(&((PfoScanHints *) hints)->link);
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
choose_tests(PfoScanHints *hints)
{
	IndexScanState *node = hints->node;
	IndexScan *plan = (IndexScan *) node->ss.ps.plan;
	List *conditions = NIL;
	ListCell *cell;

	foreach (cell, plan->indexqualorig)
		if (!pfo_key_is_ball(&node->iss_ScanKeys[foreach_current_index(cell)]) &&
			can_run_twice(lfirst(cell)))
			conditions = lappend(conditions, lfirst(cell));
	hints->conditions = ExecInitQual(conditions, &node->ss.ps);
	if (list_length(conditions) == list_length(plan->indexqualorig) &&
		can_run_twice((Node *) plan->scan.plan.qual))
		hints->filter = node->ss.ps.qual;
}

PfoScanHints *
pfo_hints_find(ScanKey orderbys)
{
	dlist_iter iter;

	dlist_foreach (iter, &all_hints)
	{
		PfoScanHints *hints = dlist_container(PfoScanHints, link, iter.cur);

		if (orderbys && hints->node->iss_OrderByKeys == orderbys)
			return hints;
	}
	return NULL;
}

const PfoDemand *
pfo_hinted_demand(const PfoScanHints *hints)
{
	return &hints->demand;
}

bool
pfo_hints_pass(PfoScanHints *hints, TupleTableSlot *row)
{
	IndexScanState *node = hints->node;
	ExprContext *context = node->ss.ps.ps_ExprContext;
	TupleTableSlot *own = context->ecxt_scantuple;
	bool passes = false;

	context->ecxt_scantuple = row;
	if (!ExecQual(hints->conditions, context))
		InstrCountFiltered2(node, hints->counts);
	else if (!ExecQual(hints->filter, context))
		InstrCountFiltered1(node, hints->counts);
	else
		passes = true;
	ResetExprContext(context);
	context->ecxt_scantuple = own;
	return passes;
}

PfoDemand *
pfo_hints_demand(IndexScanState *node)
{
	PfoScanHints *hints = pfo_hints_find(node->iss_OrderByKeys);
	MemoryContext context = node->ss.ps.state->es_query_cxt;
	MemoryContext caller;

	if (hints)
		return &hints->demand;
	caller = MemoryContextSwitchTo(context);
	hints = palloc0(sizeof(PfoScanHints));
	hints->node = node;

	/* The planner lets a plain scan give an order only where no plan relies on it. */
	hints->demand.may_stream = true;
	hints->counts = node->ss.ps.instrument &&
					pfo_may_see_counters(RelationGetRelid(node->ss.ss_currentRelation));
	choose_tests(hints);
	hints->forget = (MemoryContextCallback){forget, hints};
	MemoryContextRegisterResetCallback(context, &hints->forget);
	dlist_push_head(&all_hints, &hints->link);
	MemoryContextSwitchTo(caller);
	return &hints->demand;
}
