/*
 * All these hooks run after a table's indexes have been opened, which loads the library.
 * So they serve a connection's first query, with no preloading.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planner.h"
#include "optimizer/restrictinfo.h"
#include "utils/memutils.h"

#include "planner/cost.h"
#include "planner/hooks.h"
#include "planner/one_row.h"
#include "planner/pages.h"
#include "planner/path.h"
#include "planner/want.h"
#include "rank/settings.h"

static set_rel_pathlist_hook_type next_table_hook;
static set_join_pathlist_hook_type next_join_hook;
static create_upper_paths_hook_type next_upper_hook;

static bool
may_use_node(PlannerInfo *root, RelOptInfo *rel)
{
	return pfo_planner && enable_indexscan && rel->indexlist != NIL &&
		   pfo_suits_table(root, rel);
}

/* For a ball in the table's own clauses, and for one around a column of another table. */
static void
add_ball_paths(PlannerInfo *root, RelOptInfo *rel)
{
	List *outers = list_make1(NULL);
	ListCell *cell;

	foreach (cell, rel->joininfo)
		if (join_clause_is_movable_to(lfirst(cell), rel))
			outers = lappend(
				outers, bms_difference(lfirst_node(RestrictInfo, cell)->clause_relids,
									   rel->relids));
	foreach (cell, outers)
	{
		Path *path = pfo_create_ball_path(root, rel, lfirst(cell));

		if (path)
			add_path(rel, path);
	}
}

static void
add_table_path(PlannerInfo *root, RelOptInfo *rel, Index number, RangeTblEntry *entry)
{
	bool sole = false;
	ListCell *cell;
	Path *path;

	if (next_table_hook)
		next_table_hook(root, rel, number, entry);
	if (!may_use_node(root, rel))
		return;
	path = pfo_create_path(root, rel, NULL, &sole);
	if (!sole && root->qual_security_level > 0)
		add_ball_paths(root, rel);
	if (!path)
		return;
	foreach (cell, rel->pathlist)
		if (sole ||
			(pfo_is_plain_search(lfirst(cell)) && !((Path *) lfirst(cell))->param_info))
			rel->pathlist = foreach_delete_current(rel->pathlist, cell);
	if (sole)
		rel->partial_pathlist = NIL;
	add_path(rel, path);
}

/* With one outer row, a nested loop keeps the order of its inner side. */
static void
add_join_path(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner,
			  JoinType type, JoinPathExtraData *extra)
{
	Path *one = outer->cheapest_total_path;
	JoinCostWorkspace workspace;
	bool sole;
	Path *path;

	if (next_join_hook)
		next_join_hook(root, join, outer, inner, type, extra);
	if (type != JOIN_INNER || inner->reloptkind != RELOPT_BASEREL ||
		root->query_pathkeys == NIL || !bms_is_empty(join->lateral_relids) || !one ||
		one->param_info || root->placeholder_list != NIL || !may_use_node(root, inner) ||
		!pfo_has_one_row(root, outer->relids))
		return;

	/* The genetic optimizer frees its trials, and the table would point into one. */
	if (CurrentMemoryContext != GetMemoryChunkContext(inner))
		return;
	path = pfo_create_path(root, inner, outer, &sole);
	if (!path)
		return;
	initial_cost_nestloop(root, &workspace, type, one, path, extra);
	add_path(join,
			 (Path *) create_nestloop_path(root, join, type, &workspace, extra, one, path,
										   extra->restrictlist, path->pathkeys, NULL));
}

static void
settle_pages(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
			 RelOptInfo *output, void *extra)
{
	if (next_upper_hook)
		next_upper_hook(root, stage, input, output, extra);
	if (stage == UPPERREL_ORDERED && pfo_query_want(root) == PFO_WANTS_NEAREST)
		pfo_choose_for_all_pages(root, input, output);
	else if (stage == UPPERREL_FINAL && root->query_pathkeys != NIL)
		pfo_add_page_nodes(root, output);
}

void
pfo_planner_install(void)
{
	next_table_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = add_table_path;
	next_join_hook = set_join_pathlist_hook;
	set_join_pathlist_hook = add_join_path;
	next_upper_hook = create_upper_paths_hook;
	create_upper_paths_hook = settle_pages;
}
