/*
 * An estimate of one row is no proof: with two, a nested loop's rows would not be in
 * order.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/paths.h"
#include "parser/parsetree.h"

#include "planner/one_row.h"

static bool
query_has_one_row(PlannerInfo *root)
{
	const Query *query = root->parse;
	const Const *count = (const Const *) query->limitCount;

	if (count && IsA(count, Const) && !count->constisnull &&
		DatumGetInt64(count->constvalue) <= 1 &&
		query->limitOption != LIMIT_OPTION_WITH_TIES)
		return true;
	if (query->commandType != CMD_SELECT || query->setOperations ||
		query->hasTargetSRFs || query->groupingSets != NIL)
		return false;
	if (query->hasAggs && query->groupClause == NIL)
		return true;

	/* A query with no FROM is planned without a list of its relations. */
	if (bms_is_empty(root->all_baserels))
		return root->simple_rel_array_size == 2 && root->simple_rel_array[1] &&
			   root->simple_rel_array[1]->rtekind == RTE_RESULT;
	return pfo_has_one_row(root, root->all_baserels);
}

static bool
cte_has_one_row(PlannerInfo *root, const RangeTblEntry *entry)
{
	ListCell *cte;
	ListCell *plan;

	for (Index level = 0; level < entry->ctelevelsup; level++)
		root = root->parent_root;
	forboth (cte, root->parse->cteList, plan, root->cte_plan_ids)
		if (strcmp(lfirst_node(CommonTableExpr, cte)->ctename, entry->ctename) == 0)
			return lfirst_int(plan) > 0 &&
				   query_has_one_row(
					   list_nth(root->glob->subroots, lfirst_int(plan) - 1));
	return false;
}

static bool
functions_have_one_row(const RangeTblEntry *entry)
{
	ListCell *cell;

	foreach (cell, entry->functions)
		if (expression_returns_set(lfirst_node(RangeTblFunction, cell)->funcexpr))
			return false;
	return true;
}

static bool
relation_has_one_row(PlannerInfo *root, RelOptInfo *rel)
{
	const RangeTblEntry *entry = planner_rt_fetch(rel->relid, root);

	switch (entry->rtekind)
	{
		case RTE_RELATION:
			return relation_has_unique_index_for(root, rel, NIL, NIL, NIL);
		case RTE_SUBQUERY:
			return rel->subroot && query_has_one_row(rel->subroot);
		case RTE_CTE:
			return !entry->self_reference && cte_has_one_row(root, entry);
		case RTE_FUNCTION:
			return functions_have_one_row(entry);
		default:
			return entry->rtekind == RTE_RESULT;
	}
}

bool
pfo_has_one_row(PlannerInfo *root, Relids relids)
{
	int number = -1;
	ListCell *cell;

	check_stack_depth();
	foreach (cell, root->join_info_list)
		if (lfirst_node(SpecialJoinInfo, cell)->jointype == JOIN_FULL)
			return false;

	/* From 16, an outer join has a number too, and no relation. */
	while ((number = bms_next_member(relids, number)) >= 0)
		if (root->simple_rel_array[number] &&
			!relation_has_one_row(root, root->simple_rel_array[number]))
			return false;
	return true;
}
