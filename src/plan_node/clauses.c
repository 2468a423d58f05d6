/*
 * Matches the parts of a clause to filter columns by the planner's rules, and makes
 * the scan key that the executor would make for each.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/lsyscache.h"

#include "entries/columns.h"
#include "entries/conditions.h"
#include "plan_node/clauses.h"

typedef struct Column
{
	const PfoIndexed *indexed;
	Relation index;
	AttrNumber number;
} Column;

static bool
is_column(const Column *column, void *operand)
{
	return pfo_is_column(column->indexed, column->number - 1, operand);
}

static PfoFilter *
comparison(const Column *column, Oid operator, Oid collation, Node *value, int flags)
{
	const PfoIndexed *indexed = column->indexed;
	Oid family = column->index->rd_opfamily[column->number - 1];
	Oid own_collation = column->index->rd_indcollation[column->number - 1];
	ScanKeyData key = {flags, column->number};
	int strategy;
	Oid left;

	if (!op_in_opfamily(operator, family) ||
		(OidIsValid(own_collation) && own_collation != collation) ||
		!pfo_is_constant(indexed, value))
		return NULL;
	get_op_opfamily_properties(operator, family, false, &strategy, &left,
							   &key.sk_subtype);
	key.sk_strategy = strategy;
	if (!indexed->evaluate((Expr *) value, &key.sk_argument, indexed->argument))
		key.sk_flags |= SK_ISNULL;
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
	if (IsA(clause, NullTest) && !null->argisrow && is_column(column, null->arg))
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

static bool
passes_nothing(const PfoFilter *filter)
{
	return filter && filter->kind == PFO_FILTER_ANY_OF && filter->parts == NIL;
}

/*
 * AND and OR stop at the part that settles them, as the executor does. So a value that
 * an earlier part guards against, as in "$1 = '' OR n = $1::int", is not computed.
 */
PfoFilter *
pfo_clauses_filter(const PfoIndexed *indexed, List *clauses)
{
	List *parts = NIL;
	ListCell *cell;

	foreach (cell, clauses)
	{
		PfoFilter *part = pfo_clause_filter(indexed, lfirst(cell));

		if (passes_nothing(part))
			return part;
		parts = lappend(parts, part);
	}
	return pfo_filter_all_of(parts);
}

static PfoFilter *
any_clause_filter(const PfoIndexed *indexed, List *clauses)
{
	List *parts = NIL;
	ListCell *cell;

	foreach (cell, clauses)
	{
		PfoFilter *part = pfo_clause_filter(indexed, lfirst(cell));

		if (!part)
			return NULL;
		parts = lappend(parts, part);
	}
	return pfo_filter_any_of(parts);
}

PfoFilter *
pfo_clause_filter(const PfoIndexed *indexed, Expr *clause)
{
	int count = pfo_column_count(indexed->index);
	List *parts = NIL;
	Datum value;

	check_stack_depth();
	if (count == 0)
		return NULL;
	if (pfo_is_constant(indexed, clause))
		return indexed->evaluate(clause, &value, indexed->argument) && DatumGetBool(value)
				   ? NULL
				   : pfo_filter_any_of(NIL);
	if (is_andclause(clause))
		return pfo_clauses_filter(indexed, castNode(BoolExpr, clause)->args);
	if (is_orclause(clause))
		return any_clause_filter(indexed, castNode(BoolExpr, clause)->args);
	for (int i = 1; i <= count; i++)
	{
		Column column = {indexed, indexed->index, (AttrNumber) (i + 1)};

		parts = lappend(parts, column_filter(&column, clause));
	}
	return pfo_filter_all_of(parts);
}
