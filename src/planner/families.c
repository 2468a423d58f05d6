/*
 * Shows the planner another operator family for two kinds of filter column. Each has
 * only operators of the real one, which the executor takes from the index.
 */
#include "postgres.h"

#include "catalog/pg_opfamily.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "optimizer/plancat.h"
#include "utils/lsyscache.h"

#include "planner/cost.h"
#include "planner/families.h"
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

static void
correct_families(PlannerInfo *root, Oid table, bool inherited, RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (index->amcostestimate == pfo_cost_estimate)
			for (int i = 1; i < index->nkeycolumns; i++)
				index->opfamily[i] = family_to_show(index, i);
	}
	if (next_hook)
		next_hook(root, table, inherited, rel);
}

void
pfo_families_install(void)
{
	next_hook = get_relation_info_hook;
	get_relation_info_hook = correct_families;
}
