/*
 * The plan node's callbacks.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/index.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "pgstat.h"
#include "utils/lsyscache.h"

#include "plan_node/explain.h"
#include "plan_node/history.h"
#include "plan_node/node.h"
#include "plan_node/strategy.h"

static ExprState *
state_of(PfoPlanNode *node, Expr *expression)
{
	PlanState *state = &node->custom.ss.ps;
	MemoryContext caller;
	ListCell *cell;

	foreach (cell, node->computed)
		if (lfirst_node(ExprState, cell)->expr == expression)
			return lfirst(cell);
	caller = MemoryContextSwitchTo(state->state->es_query_cxt);
	node->computed = lappend(node->computed, ExecInitExpr(expression, state));
	MemoryContextSwitchTo(caller);
	return llast(node->computed);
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
	*value =
		ExecEvalExpr(state_of(node, constant), node->custom.ss.ps.ps_ExprContext, &null);
	return !null;
}

/* The executor reads a CoerceToDomainValue outside a domain's check from the context. */
static Node *
substitute(Node *expression, void *distance)
{
	CoerceToDomainValue *known;

	if (!expression || !distance || IsA(expression, SubPlan) || IsA(expression, Const) ||
		IsA(expression, Var))
		return expression;
	if (!equal(expression, distance))
		return expression_tree_mutator(expression, substitute, distance);
	known = makeNode(CoerceToDomainValue);
	known->typeId = FLOAT8OID;
	known->typeMod = -1;
	known->location = -1;
	return (Node *) known;
}

/* A copy of some expressions, which takes the distance that the node already has. */
static List *
with_known_distance(const PfoPlanNode *node, List *expressions)
{
	return (List *) substitute((Node *) expressions, node->score.distance);
}

static void
set_distance(PfoPlanNode *node, double distance, bool null)
{
	ExprContext *context = node->custom.ss.ps.ps_ExprContext;

	context->domainValue_datum = Float8GetDatum(distance);
	context->domainValue_isNull = null;
}

/* Tests a row, and counts it for EXPLAIN if it fails. */
static bool
passes(PfoPlanNode *node, PfoStage stage, TupleTableSlot *row)
{
	ExprContext *context = node->custom.ss.ps.ps_ExprContext;

	context->ecxt_scantuple = row;
	if (!node->clauses[stage] || ExecQualAndReset(node->clauses[stage], context))
		return true;
	InstrCountFiltered1(node, 1);
	return false;
}

static bool
passes_early(TupleTableSlot *row, void *node)
{
	return passes(node, PFO_STAGE_EARLY, row);
}

static bool
passes_measured(TupleTableSlot *slot, const PfoRow *row, Datum value, void *owner)
{
	PfoPlanNode *node = owner;
	bool kept;

	set_distance(node, row->distance, row->null);
	kept = passes(node, PFO_STAGE_MEASURED, slot);
	pfo_strategy_count(node->progress, kept);
	return kept;
}

static void
take_clauses(PfoPlanNode *node)
{
	const PfoPlan *plan = &node->plan;
	ListCell *cell;

	node->served = pfo_plan_clauses(plan, plan->served, true);
	for (int stage = 0; stage < PFO_STAGES; stage++)
	{
		List *clauses = pfo_plan_clauses(plan, plan->stages, stage);

		node->clauses[stage] = ExecInitQual(
			stage == PFO_STAGE_EARLY ? clauses : with_known_distance(node, clauses),
			&node->custom.ss.ps);
	}
	foreach (cell, plan->clauses)
	{
		const NullTest *test = lfirst(cell);
		PfoBound *bound = pfo_bound_parse(&node->indexed, &node->score, lfirst(cell));

		if (bound)
			node->bounds = lappend(node->bounds, bound);
		if (IsA(test, NullTest) && pfo_is_column(&node->indexed, 0, test->arg))
			*(test->nulltesttype == IS_NULL ? &node->only_nulls : &node->rejects_nulls) =
				true;
	}
}

/*
 * The server has given the node a virtual scan slot, and has compiled the projection for
 * that. System columns and row locks need one of the table's kind.
 */
static void
project_table_rows(PfoPlanNode *node, EState *estate, List *columns)
{
	ScanState *state = &node->custom.ss;
	TupleDesc shape = RelationGetDescr(state->ss_currentRelation);

	ExecInitScanTupleSlot(estate, state, shape,
						  table_slot_callbacks(state->ss_currentRelation));
	state->ps.subPlan = NIL;

	/* The new one can use its memory, which adds up over hundreds of partitions. */
	if (state->ps.ps_ProjInfo)
		pfree(state->ps.ps_ProjInfo->pi_state.steps);
	state->ps.ps_ProjInfo =
		ExecBuildProjectionInfo(columns, state->ps.ps_ExprContext,
								state->ps.ps_ResultTupleSlot, &state->ps, shape);
}

/* The ranker keeps of each row what its output and its last clauses will need. */
static void
set_up_ranker(PfoPlanNode *node, List *output)
{
	ScanState *state = &node->custom.ss;
	PfoReader *reader = &node->ranker.reader;
	int vector = node->indexed.index->rd_index->indkey.values[0];

	*reader = (PfoReader){state->ss_currentRelation,
						  node->indexed.index,
						  state->ps.state->es_snapshot,
						  state->ss_ScanTupleSlot,
						  node->clauses[PFO_STAGE_EARLY] ? passes_early : NULL,
						  passes_measured,
						  node,
						  .keeps_tuples = true};
	pull_varattnos((Node *) output, node->indexed.table, &reader->columns);
	pull_varattnos(
		(Node *) pfo_plan_clauses(&node->plan, node->plan.stages, PFO_STAGE_DUE),
		node->indexed.table, &reader->columns);
	reader->keeps_values =
		bms_is_member(vector - FirstLowInvalidHeapAttributeNumber, reader->columns);
	if (node->plan.key)
	{
		fmgr_info(get_opcode(node->score.operator), &node->distance);
		reader->distance = &node->distance;
		reader->collation = node->score.distance->inputcollid;
	}
	node->ranker.review = pfo_strategy_review;
}

static void
begin_node(CustomScanState *state, EState *estate, int flags)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	const CustomScan *scan = (const CustomScan *) state->ss.ps.plan;
	Index table = scan->scan.scanrelid;
	List *output;
	ListCell *cell;

	node->plan = pfo_plan_load(scan);
	node->demand.may_stream = node->plan.want == PFO_WANTS_STREAM;
	node->indexed = pfo_indexed(
		index_open(node->plan.index, exec_rt_fetch(table, estate)->rellockmode), table);
	node->indexed.evaluate = evaluate;
	node->indexed.argument = node;
	if (node->plan.key && !pfo_score_parse(&node->indexed, node->plan.key, &node->score))
		elog(ERROR, "the sort key does not match the pfo index");
	output = with_known_distance(node, scan->scan.plan.targetlist);
	project_table_rows(node, estate, output);
	take_clauses(node);
	set_up_ranker(node, output);
	node->replays = pfo_needs_history(flags);
	foreach (cell, scan->custom_plans)
		node->bitmaps = lappend(node->bitmaps, ExecInitNode(lfirst(cell), estate,
															flags & ~EXEC_FLAG_BACKWARD));
	state->custom_ps = node->bitmaps;
}

static void
begin_run(PfoPlanNode *node)
{
	const PfoPlan *plan = &node->plan;
	MemoryContext caller = MemoryContextSwitchTo(node->custom.ss.ps.state->es_query_cxt);
	PfoSearchRequest request;
	PfoReach reach;
	Datum query;

	if (!node->ranker.context)
		pfo_ranker_begin(&node->ranker);
	MemoryContextSwitchTo(node->ranker.context);
	request = pfo_ranker_request(&node->ranker);
	if (plan->key && evaluate(node->score.query, &query, node))
		node->ranker.reader.query = PointerGetDatum(PG_DETOAST_DATUM(query));
	else
		node->ranker.reader.query = 0;
	node->ordered = !plan->key || pfo_score_direction(&node->indexed, &node->score) ==
									  (plan->descending ? -1 : 1);
	reach = pfo_bounds_reach(&node->indexed, node->bounds, plan->key != NULL,
							 node->ranker.reader.query);
	if (node->only_nulls && reach.vector)
	{
		reach.radius = -INFINITY;
		reach.nans = false;
	}
	request.vector = reach.vector;
	request.radius = reach.radius;

	/* In SQL, NaN is above every number. */
	request.nan_key = !reach.nans		 ? INFINITY
					  : plan->descending ? -PFO_KEY_NAN
										 : PFO_KEY_NAN;
	request.null_key = !reach.nulls || (node->rejects_nulls && reach.vector) ? INFINITY
					   : plan->nulls_first ? -PFO_KEY_NULL
										   : PFO_KEY_NULL;
	pfo_strategy_begin(node, request,
					   plan->key ? pfo_paging(&node->demand, reach.radius < INFINITY)
								 : PFO_UNORDERED);
	MemoryContextSwitchTo(caller);
}

static void
end_run(PfoPlanNode *node)
{
	if (node->history)
		pfo_history_end(node->history);
	node->history = NULL;
	if (node->progress)
		pfo_strategy_end(node);
	if (node->ranker.context)
		pfo_ranker_reset(&node->ranker);
}

/* Leaves the row in the scan slot. */
static const PfoRow *
next_passing(PfoPlanNode *node)
{
	const PfoRow *row;

	while ((row = pfo_ranker_next(&node->ranker)))
	{
		if (!node->ranker.run.feed)
		{
			pgstat_count_index_tuples(node->indexed.index, 1);
			pgstat_count_heap_fetch(node->indexed.index);
		}
		set_distance(node, row->distance, row->null);
		if (pfo_reader_restore(&node->ranker.reader, row) &&
			passes(node, PFO_STAGE_DUE, node->custom.ss.ss_ScanTupleSlot))
			break;
	}
	return row;
}

/* A history holds each row's TID and distance. The table has the rest. */
static TupleTableSlot *
next_for_history(PlanState *state)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	const PfoRow *row = next_passing(node);
	TupleTableSlot *slot = ExecClearTuple(node->remembered);
	ItemPointerData tid;

	if (!row)
		return NULL;
	tid = row->tid;
	slot->tts_values[0] = Int64GetDatum(itemptr_encode(&tid));
	slot->tts_values[1] = Float8GetDatum(row->distance);
	slot->tts_isnull[0] = false;
	slot->tts_isnull[1] = row->null;
	return ExecStoreVirtualTuple(slot);
}

static void
begin_history(PfoPlanNode *node)
{
	if (!node->remembered)
	{
		TupleDesc shape = CreateTemplateTupleDesc(2);

		TupleDescInitEntry(shape, 1, NULL, INT8OID, -1, 0);
		TupleDescInitEntry(shape, 2, NULL, FLOAT8OID, -1, 0);
		node->remembered = MakeSingleTupleTableSlot(shape, &TTSOpsVirtual);
	}
	node->history =
		pfo_history_begin(node->remembered->tts_tupleDescriptor, node->demand.limit);
}

static bool
next_in_history(PfoPlanNode *node)
{
	TupleTableSlot *slot;
	ItemPointerData tid;

	if (!node->history)
		begin_history(node);
	do
	{
		slot = pfo_history_next(node->history, &node->custom.ss.ps, next_for_history);
		if (!slot)
			return false;
		slot_getallattrs(slot);
		itemptr_decode(&tid, DatumGetInt64(slot->tts_values[0]));
	} while (!pfo_reader_fetch(&node->ranker.reader, tid));
	set_distance(node, DatumGetFloat8(slot->tts_values[1]), slot->tts_isnull[1]);
	return true;
}

static TupleTableSlot *
next_row(ScanState *state)
{
	PfoPlanNode *node = (PfoPlanNode *) state;

	if (!node->progress)
		begin_run(node);
	if (node->replays ? next_in_history(node) : next_passing(node) != NULL)
		return state->ss_ScanTupleSlot;
	return ExecClearTuple(state->ss_ScanTupleSlot);
}

/* For a row that FOR UPDATE has found changed. Its distance is computed as written. */
static bool
recheck_row(ScanState *state, TupleTableSlot *row)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	bool null = true;
	Datum distance = 0;

	if (!passes(node, PFO_STAGE_EARLY, row))
		return false;
	if (node->plan.key)
		distance =
			ExecEvalExprSwitchContext(state_of(node, (Expr *) node->score.distance),
									  state->ps.ps_ExprContext, &null);
	set_distance(node, null ? 0 : DatumGetFloat8(distance), null);
	return passes(node, PFO_STAGE_MEASURED, row) && passes(node, PFO_STAGE_DUE, row);
}

static TupleTableSlot *
run_node(CustomScanState *state)
{
	return ExecScan(&state->ss, next_row, recheck_row);
}

static void
rescan_node(CustomScanState *state)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	ListCell *cell;

	if (!node->history || !pfo_history_rewind(node->history, &state->ss.ps))
		end_run(node);
	foreach (cell, state->ss.ps.chgParam ? node->bitmaps : NIL)
		UpdateChangedParamSet(lfirst(cell), state->ss.ps.chgParam);
	ExecScanReScan(&state->ss);
}

static void
end_node(CustomScanState *state)
{
	PfoPlanNode *node = (PfoPlanNode *) state;
	ListCell *cell;

	end_run(node);
	if (node->ranker.context)
		pfo_ranker_end(&node->ranker);
	foreach (cell, node->bitmaps)
		ExecEndNode(lfirst(cell));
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

PfoPlanNode *
pfo_as_node(PlanState *state)
{
	return IsA(state, CustomScanState) &&
				   ((CustomScanState *) state)->methods == &executor_methods
			   ? (PfoPlanNode *) state
			   : NULL;
}
