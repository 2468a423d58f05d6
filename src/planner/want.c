/*
 * Finds out who reads a query's order, and how many of its rows are wanted.
 */
#include "postgres.h"

#include "optimizer/clauses.h"
#include "optimizer/paths.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"

#include "planner/want.h"
#include "rank/paging.h"

/* The planner finds min() and max() by a query with LIMIT 1, but they must be exact. */
static bool
is_for_aggregate(const PlannerInfo *root)
{
	const TargetEntry *only =
		list_length(root->processed_tlist) == 1 ? linitial(root->processed_tlist) : NULL;

	return only && only->resname && strcmp(only->resname, "agg_target") == 0;
}

/* A rank looks only at the rows before it, so it numbers the nearest few as they come. */
static bool
only_ranks(PlannerInfo *root)
{
	List *windows = root->parse->windowClause;
	WindowFuncLists *calls =
		find_window_functions((Node *) root->processed_tlist, list_length(windows));
	const WindowClause *first = NULL;
	ListCell *window;
	ListCell *call;

	foreach (window, windows)
		foreach (call, calls->windowFuncs[lfirst_node(WindowClause, window)->winref])
		{
			const WindowClause *own = lfirst(window);
			Oid function = lfirst_node(WindowFunc, call)->winfnoid;

			first = first ? first : own;
			if (own->partitionClause != NIL || own->orderClause == NIL ||
				!equal(own->orderClause, first->orderClause) ||
				(function != F_ROW_NUMBER && function != F_RANK_ &&
				 function != F_DENSE_RANK_))
				return false;
		}
	return pathkeys_contained_in(root->sort_pathkeys, root->query_pathkeys);
}

static bool
takes_rows_as_they_come(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return !query->hasAggs && query->groupClause == NIL && query->groupingSets == NIL &&
		   query->distinctClause == NIL && !root->hasHavingQual &&
		   !is_for_aggregate(root);
}

/*
 * Whether a query that is planning its only subquery gives out just that one's rows. Its
 * sublinks and CTEs are planned before it has any relation.
 */
static bool
passes_subquery_on(PlannerInfo *root)
{
	const Query *query = root->parse;
	int only;
	ListCell *cell;

	if (!root->simple_rel_array || !bms_get_singleton_member(root->all_baserels, &only) ||
		planner_rt_fetch(only, root)->rtekind != RTE_SUBQUERY ||
		planner_rt_fetch(only, root)->inh || !takes_rows_as_they_come(root) ||
		query->sortClause != NIL || query->hasWindowFuncs || query->hasTargetSRFs ||
		root->rowMarks != NIL)
		return false;
	foreach (cell, root->simple_rel_array[only]->baserestrictinfo)
		if (!lfirst_node(RestrictInfo, cell)->pseudoconstant)
			return false;
	return true;
}

PlannerInfo *
pfo_limiting_query(PlannerInfo *root)
{
	const Const *count;

	while (!limit_needed(root->parse) && root->parent_root &&
		   passes_subquery_on(root->parent_root))
		root = root->parent_root;
	count = (const Const *) root->parse->limitCount;
	return count && !(IsA(count, Const) && count->constisnull) ? root : NULL;
}

static bool
is_cursor(PlannerInfo *root)
{
	while (root->parent_root && passes_subquery_on(root->parent_root))
		root = root->parent_root;
	return !root->parent_root && root->tuple_fraction > 0;
}

PfoWant
pfo_query_want(PlannerInfo *root)
{
	const Query *query = root->parse;

	if (root->query_pathkeys == NIL || !takes_rows_as_they_come(root) ||
		(query->hasWindowFuncs ? !only_ranks(root) : query->sortClause == NIL))
		return PFO_WANTS_EXACT;
	if (pfo_limiting_query(root))
		return PFO_WANTS_NEAREST;

	/* Ranks over all rows are exact, even for a user who takes rows out of order. */
	return !query->hasWindowFuncs && pfo_streaming_is_asked(is_cursor(root), false)
			   ? PFO_WANTS_STREAM
			   : PFO_WANTS_ALL;
}

/* Whether the query's first sort key is in a clause that a merge join could use. */
static bool
may_be_merged(PlannerInfo *root, RelOptInfo *rel)
{
	EquivalenceClass *key = linitial_node(PathKey, root->query_pathkeys)->pk_eclass;
	ListCell *cell;

	if (rel->has_eclass_joins && eclass_useful_for_merging(root, key, rel))
		return true;
	foreach (cell, rel->joininfo)
	{
		RestrictInfo *clause = lfirst(cell);

		if (clause->mergeopfamilies == NIL)
			continue;
		update_mergeclause_eclasses(root, clause);
		if (clause->left_ec == key || clause->right_ec == key)
			return true;
	}
	return false;
}

PfoWant
pfo_table_want(PlannerInfo *root, RelOptInfo *rel)
{
	PfoWant want = pfo_query_want(root);

	return want != PFO_WANTS_EXACT && may_be_merged(root, rel) ? PFO_WANTS_EXACT : want;
}
