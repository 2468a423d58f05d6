/*
 * An access method is not told which plan node it serves. But the node hands its
 * own array of ORDER BY keys to amrescan, so a hook that lists the nodes of each
 * starting plan can match the two.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "lib/ilist.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/rel.h"

#include "scan/plan_filter.h"

/* Lives and dies with the plan's memory. */
typedef struct Filtered
{
	dlist_node link;
	IndexScanState *node;
	MemoryContextCallback forget;
} Filtered;

static ExecutorStart_hook_type next_hook;
static amgettuple_function own_get_tuple;
static dlist_head filtered = DLIST_STATIC_INIT(filtered);

static void
forget(void *entry)
{
	dlist_delete(&((Filtered *) entry)->link);
}

static void
consider(IndexScanState *node)
{
	Node *filter = (Node *) node->ss.ps.plan->qual;
	MemoryContext context = node->ss.ps.state->es_query_cxt;
	Filtered *entry;

	if (!filter || node->iss_NumOrderByKeys == 0 || !node->iss_RelationDesc ||
		node->iss_RelationDesc->rd_indam->amgettuple != own_get_tuple ||
		contain_subplans(filter) || contain_volatile_functions(filter))
		return;
	entry = MemoryContextAlloc(context, sizeof(Filtered));
	entry->node = node;
	entry->forget.func = forget;
	entry->forget.arg = entry;
	MemoryContextRegisterResetCallback(context, &entry->forget);
	dlist_push_head(&filtered, &entry->link);
}

static bool
walk(PlanState *state, void *context)
{
	if (!state)
		return false;
	if (IsA(state, IndexScanState))
		consider((IndexScanState *) state);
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
pfo_plan_filter_install(amgettuple_function get_tuple)
{
	own_get_tuple = get_tuple;
	next_hook = ExecutorStart_hook;
	ExecutorStart_hook = start_executor;
}

IndexScanState *
pfo_plan_filter_find(ScanKey orderbys)
{
	dlist_iter iter;

	dlist_foreach (iter, &filtered)
	{
		IndexScanState *node = dlist_container(Filtered, link, iter.cur)->node;

		if (node->iss_OrderByKeys == orderbys)
			return node;
	}
	return NULL;
}

/* This is the node's own compiled filter, so row security still comes first in it. */
bool
pfo_plan_filter_passes(IndexScanState *node, TupleTableSlot *row)
{
	ExprContext *context = node->ss.ps.ps_ExprContext;
	TupleTableSlot *own = context->ecxt_scantuple;
	bool passes;

	context->ecxt_scantuple = row;
	passes = ExecQualAndReset(node->ss.ps.qual, context);
	context->ecxt_scantuple = own;
	if (!passes)
		InstrCountFiltered1(node, 1);
	return passes;
}
