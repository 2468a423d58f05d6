/*
 * The server's own paths say which indexes serve a filter, and how to combine them.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "plan_node/prices.h"
#include "planner/bitmap.h"
#include "planner/cost.h"

static Path *
bitmap_of(Path *path)
{
	const IndexPath *scan = (const IndexPath *) path;

	if (IsA(path, BitmapHeapPath))
		return ((BitmapHeapPath *) path)->bitmapqual;
	if (IsA(path, IndexPath) && scan->indexinfo->amhasgetbitmap &&
		scan->indexorderbys == NIL &&
		(scan->indexclauses != NIL || scan->indexinfo->indpred != NIL))
		return path;
	return NULL;
}

static Path *
cheapest_bitmap(List *paths, Relids outer)
{
	Path *best = NULL;
	ListCell *cell;

	foreach (cell, paths)
	{
		Path *path = lfirst(cell);

		if (bitmap_of(path) && bms_is_subset(PATH_REQ_OUTER(path), outer) &&
			(!best || path->total_cost < best->total_cost))
			best = path;
	}
	return best ? bitmap_of(best) : NULL;
}

/* The paths of the other indexes, which a cheaper scan may have pushed out. */
static List *
make_paths_again(PlannerInfo *root, RelOptInfo *rel)
{
	List *indexes = rel->indexlist;
	List *paths = rel->pathlist;
	List *partial_paths = rel->partial_pathlist;
	List *made;
	ListCell *cell;

	rel->indexlist = rel->pathlist = rel->partial_pathlist = NIL;
	foreach (cell, indexes)
		if (lfirst_node(IndexOptInfo, cell)->amhasgetbitmap)
			rel->indexlist = lappend(rel->indexlist, lfirst(cell));
	create_index_paths(root, rel);
	made = rel->pathlist;
	rel->indexlist = indexes;
	rel->pathlist = paths;
	rel->partial_pathlist = partial_paths;
	return made;
}

static bool
only_repeats(Path *bitmap, List *served)
{
	ListCell *cell;

	if (!IsA(bitmap, IndexPath))
	{
		foreach (cell, IsA(bitmap, BitmapAndPath)
						   ? ((BitmapAndPath *) bitmap)->bitmapquals
						   : ((BitmapOrPath *) bitmap)->bitmapquals)
			if (!only_repeats(lfirst(cell), served))
				return false;
		return true;
	}
	foreach (cell, ((IndexPath *) bitmap)->indexclauses)
		if (!list_member_ptr(served, lfirst_node(IndexClause, cell)->rinfo))
			return false;
	return ((IndexPath *) bitmap)->indexclauses != NIL;
}

Path *
pfo_bitmap_path(PlannerInfo *root, RelOptInfo *rel, Relids outer, List *served,
				double *rows)
{
	Selectivity share;
	Path *bitmap;
	Cost cost;

	if (rel->baserestrictinfo == NIL && !outer)
		return NULL;
	bitmap = cheapest_bitmap(rel->pathlist, outer);
	if (!bitmap)
		bitmap = cheapest_bitmap(make_paths_again(root, rel), outer);
	if (!bitmap)
		return NULL;
	cost_bitmap_tree_node(bitmap, &cost, &share);
	*rows = share * rel->tuples;
	if (*rows > PFO_HANDFUL &&
		(only_repeats(bitmap, served) ||
		 (!outer && list_length(served) == list_length(rel->baserestrictinfo))))
		return NULL;
	return (Path *) create_bitmap_heap_path(root, rel, bitmap, PATH_REQ_OUTER(bitmap), 1,
											0);
}

static int
smallest_first(const ListCell *a, const ListCell *b)
{
	double first = ((const Plan *) lfirst(a))->plan_rows;
	double second = ((const Plan *) lfirst(b))->plan_rows;

	return (first > second) - (first < second);
}

List *
pfo_bitmaps_of_plan(Plan *plan)
{
	List *bitmaps;

	/* A Result above it tests what the plan node's own Result tests too. */
	while (!IsA(plan, BitmapHeapScan))
		plan = outerPlan(plan);
	plan = outerPlan(plan);
	bitmaps = IsA(plan, BitmapAnd) ? ((BitmapAnd *) plan)->bitmapplans : list_make1(plan);
	list_sort(bitmaps, smallest_first);
	return bitmaps;
}
