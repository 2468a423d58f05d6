/*
 * All these hooks run after a table's indexes have been opened, which loads the library.
 * So they serve a connection's first query, with no preloading.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planner.h"
#include "utils/memutils.h"

#include "planner/cost.h"
#include "planner/hooks.h"
#include "planner/one_row.h"
#include "planner/path.h"
#include "types/compat.h"

static set_rel_pathlist_hook_type next_table_hook;
static set_join_pathlist_hook_type next_join_hook;
static create_upper_paths_hook_type next_upper_hook;

static bool
is_plain_search(const Path *path)
{
	const IndexPath *scan = (const IndexPath *) path;

	return IsA(path, IndexPath) && scan->indexinfo->amcostestimate == pfo_cost_estimate &&
		   scan->indexorderbys != NIL && !path->param_info;
}

static void
add_table_path(PlannerInfo *root, RelOptInfo *rel, Index number, RangeTblEntry *entry)
{
	bool sole = false;
	ListCell *cell;
	Path *path;

	if (next_table_hook)
		next_table_hook(root, rel, number, entry);
	if (rel->indexlist == NIL || !pfo_query_may_use_node(root))
		return;
	path = pfo_create_path(root, rel, NULL, &sole);
	if (!path)
		return;
	foreach (cell, rel->pathlist)
		if (sole || is_plain_search(lfirst(cell)))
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
		inner->indexlist == NIL || !pfo_query_may_use_node(root) ||
		!pfo_has_index(inner) || !bms_is_empty(join->lateral_relids) || !one ||
		one->param_info || root->placeholder_list != NIL ||
		!pfo_has_one_row(root, outer->relids))
		return;

	/* The genetic optimizer frees its trials, and the table would keep pointers into one.
	 */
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

/* Whether the path takes its order from a node, and that node is not told the LIMIT. */
static bool
may_show_late_rows(const Path *path, bool hidden)
{
	ListCell *cell;

	switch (nodeTag(path))
	{
		case T_ProjectionPath:
			return may_show_late_rows(((const ProjectionPath *) path)->subpath, hidden);
		case T_WindowAggPath:
			return may_show_late_rows(((const WindowAggPath *) path)->subpath, hidden);
		case T_ProjectSetPath:
			return may_show_late_rows(((const ProjectSetPath *) path)->subpath, true);
		case T_SubqueryScanPath:
			return may_show_late_rows(((const SubqueryScanPath *) path)->subpath, true);
		case T_IncrementalSortPath:
			return may_show_late_rows(((const SortPath *) path)->subpath, true);
		case T_NestPath:
			return may_show_late_rows(((const JoinPath *) path)->outerjoinpath, true) ||
				   (pfo_is_node_path(((const JoinPath *) path)->innerjoinpath) &&
					((const JoinPath *) path)->innerjoinpath->param_info);
		case T_AppendPath:
		case T_MergeAppendPath:
			foreach (cell, IsA(path, AppendPath)
							   ? ((const AppendPath *) path)->subpaths
							   : ((const MergeAppendPath *) path)->subpaths)
				if (may_show_late_rows(lfirst(cell), true))
					return true;
			return false;
		default:
			return hidden && pfo_is_node_path(path);
	}
}

/* It costs nothing, so that neither its price nor enable_sort changes the plan below. */
static Path *
create_page_sort(PlannerInfo *root, RelOptInfo *rel, Path *limit)
{
	Path *sort = (Path *) create_sort_path(root, rel, limit, root->sort_pathkeys, -1);

	sort->startup_cost = limit->startup_cost;
	sort->total_cost = limit->total_cost;
	pfo_enable_path_like(sort, limit);
	return sort;
}

/* Sorts what the LIMIT has taken, as the node would if it were right below. */
static void
sort_pages(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
		   RelOptInfo *output, void *extra)
{
	ListCell *cell;

	if (next_upper_hook)
		next_upper_hook(root, stage, input, output, extra);
	if (stage != UPPERREL_FINAL || root->sort_pathkeys == NIL || !root->parse->limitCount)
		return;
	foreach (cell, output->pathlist)
	{
		LimitPath *limit = lfirst(cell);

		if (IsA(limit, LimitPath) && may_show_late_rows(limit->subpath, false))
			lfirst(cell) = create_page_sort(root, output, &limit->path);
	}
}

void
pfo_planner_install(void)
{
	next_table_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = add_table_path;
	next_join_hook = set_join_pathlist_hook;
	set_join_pathlist_hook = add_join_path;
	next_upper_hook = create_upper_paths_hook;
	create_upper_paths_hook = sort_pages;
}
