/*
 * Telling an index's columns, and constants, from other expressions.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteManip.h"
#include "utils/rel.h"

#include "plan_node/indexed.h"

static bool
evaluate_nothing(Expr *constant, Datum *value, void *argument)
{
	*value = 0;
	return false;
}

PfoIndexed
pfo_indexed(Relation index, Index table)
{
	List *expressions = RelationGetIndexExpressions(index);

	if (table != 1)
		ChangeVarNodes((Node *) expressions, 1, (int) table, 0);
	return (PfoIndexed){index, table, expressions, evaluate_nothing};
}

Node *
pfo_unlabelled(void *expression)
{
	Node *node = expression;

	while (IsA(node, RelabelType))
		node = (Node *) castNode(RelabelType, node)->arg;
	return node;
}

bool
pfo_is_column(const PfoIndexed *indexed, int column, void *expression)
{
	const int16 *numbers = indexed->index->rd_index->indkey.values;
	Node *node = pfo_unlabelled(expression);
	int earlier = 0;

	if (numbers[column] != InvalidAttrNumber)
		return IsA(node, Var) && castNode(Var, node)->varno == (int) indexed->table &&
			   castNode(Var, node)->varattno == numbers[column];
	for (int i = 0; i < column; i++)
		earlier += numbers[i] == InvalidAttrNumber;
	return equal(node, pfo_unlabelled(list_nth(indexed->expressions, earlier)));
}

static bool
varies(Node *node, void *table)
{
	if (!node)
		return false;
	if (IsA(node, Var))
		return castNode(Var, node)->varno == (int) *(Index *) table;
	return IsA(node, SubPlan) || IsA(node, AlternativeSubPlan) ||
		   IsA(node, PlaceHolderVar) || IsA(node, Aggref) || IsA(node, WindowFunc) ||
		   IsA(node, GroupingFunc) || expression_tree_walker(node, varies, table);
}

bool
pfo_is_constant(const PfoIndexed *indexed, void *expression)
{
	Index table = indexed->table;

	return IsA(expression, Const) ||
		   (!varies(expression, &table) && !contain_volatile_functions(expression) &&
			!expression_returns_set(expression));
}
