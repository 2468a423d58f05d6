/*
 * It reads a page of rows, sorts them and gives them out, and then the next. Its pages
 * are those of the query, so no row is on two of them, and each is in order.
 *
 * With further sort keys it reads on while the first key ties with the page's last row,
 * and gives out only whole pages of that. The rest is carried over to the next sort.
 *
 * The LIMIT may look past its page: for ties, or if a row is gone once it is locked. Rows
 * that should have preceded one that it has taken are then missed.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/ruleutils.h"
#include "utils/tuplesort.h"
#include "utils/typcache.h"

#include "plan_node/explain.h"
#include "plan_node/history.h"
#include "plan_node/page_node.h"
#include "plan_node/state.h"
#include "types/compat.h"

typedef struct PageNode
{
	CustomScanState custom;
	const Sort *order;
	PfoPageRole role;
	SortSupport keys;
	PfoDemand demand;
	List *nodes; /* the PfoPlanNodes that feed it */
	bool replays;
	TupleTableSlot *sorted;	  /* the row that it has given out last */
	TupleTableSlot *farthest; /* by the first key, of those in the present sort */
	TupleTableSlot *taken;	  /* the last row that the LIMIT has taken for its answer */

	/* One run. */
	PfoHistory *history;
	Tuplesortstate *sort;
	int64 due;			   /* rows of the sort that are still to be given out */
	TupleTableSlot *ahead; /* the child's row that belongs to the next sort, or NULL */
	bool child_ended;
	int64 position; /* of the LIMIT, when the last row was given out */
} PageNode;

static PlanState *
child_of(const PageNode *node)
{
	return linitial(node->custom.custom_ps);
}

static int
compare(const PageNode *node, TupleTableSlot *a, TupleTableSlot *b, int keys)
{
	int order = 0;

	for (SortSupport key = node->keys; key < node->keys + keys && order == 0; key++)
	{
		bool nulls[2];
		Datum first = slot_getattr(a, key->ssup_attno, &nulls[0]);
		Datum second = slot_getattr(b, key->ssup_attno, &nulls[1]);

		order = ApplySortComparator(first, nulls[0], second, nulls[1], key);
	}
	return order;
}

static bool
reads_ties(const PageNode *node)
{
	return node->order->numCols > 1 && node->role != PFO_PAGES_AFTER_DROPS;
}

static TupleTableSlot *
peek(PageNode *node)
{
	if (!node->ahead && !node->child_ended)
	{
		node->ahead = ExecProcNode(child_of(node));
		node->child_ended = TupIsNull(node->ahead);
	}
	return node->child_ended ? NULL : node->ahead;
}

static void
add(PageNode *node, TupleTableSlot *row)
{
	if (reads_ties(node) &&
		(TupIsNull(node->farthest) || compare(node, row, node->farthest, 1) > 0))
		ExecCopySlot(node->farthest, row);
	tuplesort_puttupleslot(node->sort, row);
	node->due++;
}

/* Parameters can turn a score against its distance. Such rows come in no useful order. */
static bool
is_fed_in_order(const PageNode *node)
{
	ListCell *cell;

	foreach (cell, node->nodes)
		if (((PfoPlanNode *) lfirst(cell))->progress &&
			!((PfoPlanNode *) lfirst(cell))->ordered)
			return false;
	return true;
}

/* Starts a sort with the rows that the one before has not given out. */
static void
begin_sort(PageNode *node)
{
	const Sort *order = node->order;
	Tuplesortstate *before = node->sort;

	node->sort =
		tuplesort_begin_heap(ExecGetResultType(child_of(node)), order->numCols,
							 order->sortColIdx, order->sortOperators, order->collations,
							 order->nullsFirst, work_mem, NULL, TUPLESORT_NONE);
	ExecClearTuple(node->farthest);
	while (before && tuplesort_gettupleslot(before, true, false, node->sorted, NULL))
		add(node, node->sorted);
	ExecClearTuple(node->sorted);
	if (before)
		tuplesort_end(before);
}

static void
fill(PageNode *node)
{
	PfoPaging paging = pfo_paging(&node->demand, false);
	int64 first = !node->sort && paging.first > 0 ? paging.first : paging.size;

	if (peek(node) && !is_fed_in_order(node))
		first = PFO_ALL_ROWS;
	begin_sort(node);
	while ((node->due < first || reads_ties(node)) && peek(node) &&
		   (node->due < first || compare(node, node->ahead, node->farthest, 1) <= 0))
	{
		add(node, node->ahead);
		node->ahead = NULL;
	}
	if (!node->child_ended)
		node->due -= (node->due - first) % paging.size;
	tuplesort_performsort(node->sort);
}

/* WHERE CURRENT OF takes the row that was locked last for the cursor's present one. */
static void
mark_current(const LockRowsState *locks, TupleTableSlot *row)
{
	ListCell *cell;

	foreach (cell, locks->lr_arowMarks)
	{
		const ExecAuxRowMark *columns = lfirst(cell);
		ExecRowMark *mark = columns->rowmark;
		bool null;

		ItemPointerSetInvalid(&mark->curCtid);
		if (mark->rti == mark->prti ||
			DatumGetObjectId(slot_getattr(row, columns->toidAttNo, &null)) == mark->relid)
			mark->curCtid = *(ItemPointer) DatumGetPointer(
				slot_getattr(row, columns->ctidAttNo, &null));
	}
}

static TupleTableSlot *
next_row(PlanState *state)
{
	PageNode *node = (PageNode *) state;
	const LimitState *limit = node->demand.limit;

	if (limit && node->role == PFO_PAGES &&
		limit->position > Max(limit->offset, node->position) && !TupIsNull(node->sorted))
		ExecCopySlot(node->taken, node->sorted);
	node->position = limit ? limit->position : 0;
	do
	{
		CHECK_FOR_INTERRUPTS();
		if (node->due == 0 && !node->child_ended)
			fill(node);
		if (node->due == 0)
			return NULL;
		node->due--;
		tuplesort_gettupleslot(node->sort, true, false, node->sorted, NULL);
	} while (!TupIsNull(node->taken) &&
			 compare(node, node->sorted, node->taken, node->order->numCols) < 0);
	if (IsA(child_of(node), LockRowsState))
		mark_current((LockRowsState *) child_of(node), node->sorted);
	return node->sorted;
}

static TupleTableSlot *
run_node(CustomScanState *state)
{
	PageNode *node = (PageNode *) state;

	if (!node->replays)
		return next_row(&state->ss.ps);
	if (!node->history)
		node->history =
			pfo_history_begin(ExecGetResultType(child_of(node)), node->demand.limit);
	return pfo_history_next(node->history, &state->ss.ps, next_row);
}

static void
begin_node(CustomScanState *state, EState *estate, int flags)
{
	PageNode *node = (PageNode *) state;
	const CustomScan *scan = (const CustomScan *) state->ss.ps.plan;
	const Sort *order = node->order = linitial_node(Sort, scan->custom_private);
	TupleDesc shape;

	node->role = intVal(lsecond(scan->custom_private));
	node->replays = pfo_needs_history(flags);
	state->custom_ps =
		list_make1(ExecInitNode(linitial(scan->custom_plans), estate,
								flags & ~(EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD)));
	shape = ExecGetResultType(child_of(node));
	node->sorted = ExecInitExtraTupleSlot(estate, shape, &TTSOpsMinimalTuple);
	node->farthest = ExecInitExtraTupleSlot(estate, shape, &TTSOpsMinimalTuple);
	node->taken = ExecInitExtraTupleSlot(estate, shape, &TTSOpsMinimalTuple);

	/* It gives out its child's rows as they are, with no projection. */
	state->ss.ps.resultops = &TTSOpsMinimalTuple;
	state->ss.ps.resultopsset = state->ss.ps.resultopsfixed = true;
	node->keys = palloc0(order->numCols * sizeof(SortSupportData));
	for (int i = 0; i < order->numCols; i++)
	{
		node->keys[i] = (SortSupportData){CurrentMemoryContext, order->collations[i],
										  .ssup_nulls_first = order->nullsFirst[i],
										  .ssup_attno = order->sortColIdx[i]};
		PrepareSortSupportFromOrderingOp(order->sortOperators[i], &node->keys[i]);
	}
}

static void
end_run(PageNode *node)
{
	ExecClearTuple(node->sorted);
	ExecClearTuple(node->taken);
	if (node->sort)
		tuplesort_end(node->sort);
	if (node->history)
		pfo_history_end(node->history);
	node->history = NULL;
	node->sort = NULL;
	node->ahead = NULL;
	node->due = node->position = 0;
	node->child_ended = false;
}

static void
rescan_node(CustomScanState *state)
{
	PageNode *node = (PageNode *) state;

	if (node->history && pfo_history_rewind(node->history, &state->ss.ps))
		return;
	end_run(node);
	if (state->ss.ps.chgParam)
		UpdateChangedParamSet(child_of(node), state->ss.ps.chgParam);
	if (!child_of(node)->chgParam)
		ExecReScan(child_of(node));
}

static void
end_node(CustomScanState *state)
{
	end_run((PageNode *) state);
	ExecEndNode(child_of((PageNode *) state));
}

static void
explain_node(CustomScanState *state, List *ancestors, ExplainState *explain)
{
	const Sort *order = ((PageNode *) state)->order;
	Plan *plan = state->ss.ps.plan;
	List *context = set_deparse_context_plan(explain->deparse_cxt, plan, ancestors);
	List *shown = NIL;

	for (int i = 0; i < order->numCols; i++)
	{
		Node *key = (Node *) list_nth_node(TargetEntry, plan->targetlist,
										   order->sortColIdx[i] - 1)
						->expr;
		Oid greater = lookup_type_cache(exprType(key), TYPECACHE_GT_OPR)->gt_opr;

		shown = lappend(shown, pfo_describe_key(key, order->sortOperators[i] == greater,
												order->nullsFirst[i], context, explain));
	}
	ExplainPropertyList("Sort Key", shown, explain);
}

static const CustomExecMethods executor_methods = {.CustomName = PFO_PAGE_NODE_NAME,
												   .BeginCustomScan = begin_node,
												   .ExecCustomScan = run_node,
												   .EndCustomScan = end_node,
												   .ReScanCustomScan = rescan_node,
												   .ExplainCustomScan = explain_node};

static Node *
create_state(CustomScan *scan)
{
	PageNode *node = palloc0(sizeof(PageNode));

	NodeSetTag(node, T_CustomScanState);
	node->custom.methods = &executor_methods;
	return (Node *) node;
}

const CustomScanMethods pfo_page_node_methods = {PFO_PAGE_NODE_NAME, create_state};

PfoDemand *
pfo_page_node_demand(PlanState *state)
{
	return IsA(state, CustomScanState) &&
				   ((CustomScanState *) state)->methods == &executor_methods
			   ? &((PageNode *) state)->demand
			   : NULL;
}

bool
pfo_page_node_wants_limit(PlanState *state)
{
	return pfo_page_node_demand(state) && ((PageNode *) state)->role != PFO_ONE_PAGE;
}

void
pfo_page_node_feed(PlanState *state, List *nodes, List *demands)
{
	PageNode *node = (PageNode *) state;
	ListCell *cell;

	node->nodes = nodes;
	foreach (cell, demands)
		*(PfoDemand *) lfirst(cell) =
			(PfoDemand){node->demand.limit, list_length(demands), reads_ties(node)};
}
