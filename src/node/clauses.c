/*
 * Matches the parts of a clause to filter columns by the planner's rules, and makes
 * the scan key that the executor would make for each.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"

#include "node/clauses.h"
#include "entries/columns.h"
#include "entries/conditions.h"

typedef struct Column
{
	Relation index;
	AttrNumber number;
	Node *expression; /* NULL for a column of the table */
} Column;

static Node *
unlabelled(Node *node)
{
	while (IsA(node, RelabelType))
		node = (Node *) castNode(RelabelType, node)->arg;
	return node;
}

static bool
is_column(const Column *column, void *operand)
{
	Node *node = unlabelled(operand);

	if (column->expression)
		return equal(node, unlabelled(column->expression));
	return IsA(node, Var) &&
		   castNode(Var, node)->varattno ==
			   column->index->rd_index->indkey.values[column->number - 1];
}

static PfoFilter *
comparison(const Column *column, Oid operator, Oid collation, Node *value, int flags)
{
	Oid family = column->index->rd_opfamily[column->number - 1];
	Oid own_collation = column->index->rd_indcollation[column->number - 1];
	ScanKeyData key = {flags, column->number};
	const Const *result;
	int strategy;
	Oid left;

	if (!op_in_opfamily(operator, family) ||
		(OidIsValid(own_collation) && own_collation != collation) ||
		contain_var_clause(value) || contain_volatile_functions(value))
		return NULL;
	get_op_opfamily_properties(operator, family, false, &strategy, &left,
							   &key.sk_subtype);
	result = castNode(Const, evaluate_expr((Expr *) value, exprType(value),
										   exprTypmod(value), exprCollation(value)));
	key.sk_strategy = strategy;
	key.sk_argument = result->constvalue;
	key.sk_flags |= result->constisnull ? SK_ISNULL : 0;
	return pfo_condition_filter(column->index, &key);
}

static PfoFilter *
truth(const Column *column, bool value)
{
	return comparison(column, BooleanEqualOperator, InvalidOid,
					  makeBoolConst(value, false), 0);
}

static PfoFilter *
column_filter(const Column *column, Expr *clause)
{
	const OpExpr *op = (const OpExpr *) clause;
	const ScalarArrayOpExpr *list = (const ScalarArrayOpExpr *) clause;
	const BooleanTest *test = (const BooleanTest *) clause;
	const NullTest *null = (const NullTest *) clause;

	if (is_column(column, clause))
		return truth(column, true);
	if (is_notclause(clause) && is_column(column, get_notclausearg(clause)))
		return truth(column, false);
	if (IsA(clause, BooleanTest) && is_column(column, test->arg) &&
		(test->booltesttype == IS_TRUE || test->booltesttype == IS_FALSE))
		return truth(column, test->booltesttype == IS_TRUE);
	if (IsA(clause, NullTest) && is_column(column, null->arg))
		return pfo_condition_filter(column->index,
									&(ScanKeyData){null->nulltesttype == IS_NULL
													   ? SK_SEARCHNULL
													   : SK_SEARCHNOTNULL,
												   column->number});
	if (IsA(clause, ScalarArrayOpExpr) && list->useOr &&
		is_column(column, linitial(list->args)))
		return comparison(column, list->opno, list->inputcollid, lsecond(list->args),
						  SK_SEARCHARRAY);
	if (!IsA(clause, OpExpr) || list_length(op->args) != 2)
		return NULL;
	if (is_column(column, linitial(op->args)))
		return comparison(column, op->opno, op->inputcollid, lsecond(op->args), 0);
	if (is_column(column, lsecond(op->args)))
		return comparison(column, get_commutator(op->opno), op->inputcollid,
						  linitial(op->args), 0);
	return NULL;
}

PfoFilter *
pfo_clause_filter(Relation index, List *expressions, Expr *clause)
{
	List *parts = NIL;
	ListCell *cell;
	int used = 0;

	check_stack_depth();
	if (is_andclause(clause) || is_orclause(clause))
	{
		foreach (cell, castNode(BoolExpr, clause)->args)
			parts = lappend(parts, pfo_clause_filter(index, expressions, lfirst(cell)));
		return is_andclause(clause) ? pfo_filter_all_of(parts) : pfo_filter_any_of(parts);
	}
	for (int i = 0; i <= pfo_column_count(index); i++)
	{
		Column column = {index, (AttrNumber) (i + 1)};

		if (index->rd_index->indkey.values[i] == InvalidAttrNumber)
			column.expression = list_nth(expressions, used++);
		if (i > 0)
			parts = lappend(parts, column_filter(&column, clause));
	}
	return pfo_filter_all_of(parts);
}
