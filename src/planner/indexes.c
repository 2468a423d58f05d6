/*
 * Hides an index that would defeat row security: a cost is no guard, since any user can
 * make other plans dearer. Shows another operator family for two kinds of filter column.
 * Each has only operators of the real one, which the executor takes from the index.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_language.h"
#include "catalog/pg_opfamily.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/plancat.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "planner/cost.h"
#include "planner/indexes.h"
#include "types/compat.h"

static get_relation_info_hook_type next_hook;

static Oid
family_to_show(const IndexOptInfo *index, int column)
{
	/* A real[] has a vector's class by default, but only the first column is a vector. */
	if (index->opcintype[column] == FLOAT4ARRAYOID)
		return get_opclass_family(GetDefaultOpClass(ANYELEMENTOID, index->relam));

	/* For "WHERE flag" and "WHERE NOT flag", to which "flag = true" is reduced too. */
	if (index->opcintype[column] == BOOLOID && !PFO_PLANNER_KNOWS_ANY_BOOLEAN_FAMILY)
		return BOOL_HASH_FAM_OID;
	return index->opfamily[column];
}

/*
 * A compiled function can give a value away only in an error, and it raised none
 * when the row was indexed. Any other may tell the caller what it sees.
 */
static bool
function_may_tell(Oid function, void *unused)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Form_pg_proc form;
	bool may;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	form = (Form_pg_proc) GETSTRUCT(tuple);
	may = !form->proleakproof && form->prolang != INTERNALlanguageId &&
		  form->prolang != ClanguageId;
	ReleaseSysCache(tuple);
	return may;
}

static bool
expression_may_tell(Node *node, void *unused)
{
	return node && (IsA(node, CoerceToDomain) ||
					check_functions_in_node(node, function_may_tell, NULL) ||
					expression_tree_walker(node, expression_may_tell, NULL));
}

/* A partition is subject to its parent's policy, so this asks about the whole query. */
static bool
hides_rows(const PlannerInfo *root)
{
	ListCell *cell;

	for (const PlannerInfo *above = root->parent_root; above; above = above->parent_root)
		foreach (cell, above->parse->rtable)
			if (lfirst_node(RangeTblEntry, cell)->security_barrier)
				return true;
	return root->qual_security_level > 0;
}

/* A scan may compute the vector's expression for a row before its policy is tested. */
static bool
defeats_row_security(const PlannerInfo *root, const IndexOptInfo *index)
{
	return index->indexkeys[0] == InvalidAttrNumber && hides_rows(root) &&
		   expression_may_tell(linitial(index->indexprs), NULL);
}

static void
correct_indexes(PlannerInfo *root, Oid table, bool inherited, RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (index->amcostestimate != pfo_cost_estimate)
			continue;
		for (int i = 1; i < index->nkeycolumns; i++)
			index->opfamily[i] = family_to_show(index, i);
		if (defeats_row_security(root, index))
			rel->indexlist = foreach_delete_current(rel->indexlist, cell);
	}
	if (next_hook)
		next_hook(root, table, inherited, rel);
}

void
pfo_indexes_install(void)
{
	next_hook = get_relation_info_hook;
	get_relation_info_hook = correct_indexes;
}
