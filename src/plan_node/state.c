/*
 * Evaluating the plan node's expressions on a row.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "nodes/nodeFuncs.h"

#include "plan_node/state.h"
#include "scan/rows.h"

/* The executor reads a CoerceToDomainValue outside a domain's check from the context. */
static Node *
substitute(Node *expression, void *distance)
{
	CoerceToDomainValue *known;

	if (!expression || IsA(expression, SubPlan) || IsA(expression, Const) ||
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

Node *
pfo_node_substitute(const PfoPlanNode *node, void *expression)
{
	return substitute(expression, node->score.distance);
}

ExprState *
pfo_node_key(PfoPlanNode *node, int number)
{
	PlanState *state = &node->custom.ss.ps;

	if (node->keys == NIL)
	{
		MemoryContext caller = MemoryContextSwitchTo(state->state->es_query_cxt);

		node->keys =
			ExecInitExprList((List *) pfo_node_substitute(node, node->plan.keys), state);
		MemoryContextSwitchTo(caller);
	}
	return list_nth(node->keys, number);
}

ExprContext *
pfo_node_focus(PfoPlanNode *node, const PfoItem *item)
{
	ExprContext *context = node->custom.ss.ps.ps_ExprContext;

	context->domainValue_datum = Float8GetDatum(item->distance);
	context->domainValue_isNull = item->null;
	return context;
}

bool
pfo_node_fetch(PfoPlanNode *node, const PfoItem *item)
{
	ScanState *state = &node->custom.ss;

	pfo_node_focus(node, item)->ecxt_scantuple = state->ss_ScanTupleSlot;
	return pfo_fetch_row(node->fetch, item->tid, state->ps.state->es_snapshot,
						 state->ss_ScanTupleSlot);
}

bool
pfo_node_passes(PfoPlanNode *node, ExprState *clauses, TupleTableSlot *row)
{
	ExprContext *context = node->custom.ss.ps.ps_ExprContext;

	context->ecxt_scantuple = row;
	if (!clauses || ExecQualAndReset(clauses, context))
		return true;
	InstrCountFiltered1(node, 1);
	return false;
}

void
pfo_node_measure(PfoPlanNode *node, PfoItem *item)
{
	PlanState *state = &node->custom.ss.ps;
	ExprContext *context = state->ps_ExprContext;
	MemoryContext caller = MemoryContextSwitchTo(state->state->es_query_cxt);
	struct varlena *value;

	if (!node->value)
		node->value = ExecInitExpr(node->score.value, state);
	MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
	value = (struct varlena *) DatumGetPointer(
		ExecEvalExpr(node->value, context, &item->null));
	item->null |= !node->query.sk_argument;
	item->distance = 0;
	if (!item->null && VARATT_IS_EXTERNAL_ONDISK(value))
		value = pfo_toast_read(&node->toast, node->custom.ss.ss_currentRelation, value);
	if (!item->null)
		item->distance = DatumGetFloat8(
			FunctionCall2Coll(&node->query.sk_func, node->query.sk_collation,
							  PointerGetDatum(value), node->query.sk_argument));
	MemoryContextSwitchTo(caller);
	ResetExprContext(context);
}

int
pfo_node_part(const PfoPlanNode *node, const PfoItem *item)
{
	int nulls_first = linitial_int(node->plan.nulls_first);

	if (item->null)
		return nulls_first ? 0 : 2;
	return nulls_first + ((bool) isnan(item->distance) != node->plan.descending);
}
