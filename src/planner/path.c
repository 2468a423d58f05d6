/*
 * Makes and costs the plan node's path, and turns it into a plan.
 */
#include "postgres.h"

#include <math.h>

#include "access/table.h"
#include "access/tableam.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "parser/parsetree.h"

#include "plan_node/node.h"
#include "planner/bitmap.h"
#include "planner/cost.h"
#include "planner/offer.h"
#include "planner/path.h"
#include "scan/settings.h"
#include "types/compat.h"

/* Keeps a Merge Append over small partitions clearly cheaper than a sort of them all. */
#define LEAST_STARTUP_CALLS 4000

/* Read to its end, the node searches for a while and then sorts. */
#define COST_OVER_SCAN 1.5

/* Nothing tells how many rows a threshold passes. It only has to beat a scan. */
#define THRESHOLD_OVER_SCAN 0.9

typedef struct PfoPath
{
	CustomPath custom;
	PfoOffer *offer;
} PfoPath;

/* The planner finds min() and max() by a query with LIMIT 1, but they must be exact. */
static bool
is_for_aggregate(const PlannerInfo *root)
{
	const TargetEntry *only =
		list_length(root->processed_tlist) == 1 ? linitial(root->processed_tlist) : NULL;

	return only && only->resname && strcmp(only->resname, "agg_target") == 0;
}

bool
pfo_query_may_use_node(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return root->query_pathkeys != NIL && pfo_planner && enable_indexscan &&
		   !query->hasAggs && query->groupClause == NIL && query->groupingSets == NIL &&
		   query->distinctClause == NIL && !root->hasHavingQual &&
		   !is_for_aggregate(root) &&
		   (query->hasWindowFuncs
				? pathkeys_contained_in(root->sort_pathkeys, root->query_pathkeys)
				: query->sortClause != NIL);
}

/* A partition goes by the table that the query names. */
static Relids
relids_in_query(const RelOptInfo *rel)
{
	return rel->top_parent_relids ? rel->top_parent_relids : rel->relids;
}

/* An outer join does not keep the order of the side that it may fill with NULLs. */
static bool
is_nullable(const PlannerInfo *root, const RelOptInfo *rel)
{
	Relids own = relids_in_query(rel);
	ListCell *cell;

	foreach (cell, root->join_info_list)
	{
		const SpecialJoinInfo *join = lfirst(cell);

		if (bms_overlap(own, join->syn_righthand) ||
			(join->jointype == JOIN_FULL && bms_overlap(own, join->syn_lefthand)))
			return true;
	}
	return false;
}

static bool
suits_table(PlannerInfo *root, RelOptInfo *rel)
{
	const RangeTblEntry *entry = planner_rt_fetch(rel->relid, root);
	bool suits;
	Relation table;
	ListCell *cell;

	if (!pfo_has_index(rel) || entry->inh || entry->tablesample ||
		!bms_is_empty(rel->lateral_relids) || IS_DUMMY_REL(rel) || is_nullable(root, rel))
		return false;
	foreach (cell, rel->pathlist)
		if (IsA(lfirst(cell), TidPath) && !lfirst_node(TidPath, cell)->path.param_info)
			return false;
	table = table_open(entry->relid, NoLock);
	suits = table->rd_tableam == GetHeapamTableAmRoutine();
	table_close(table, NoLock);
	return suits;
}

static Plan *
create_node(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *columns,
			List *clauses, List *children)
{
	PfoPlan plan = pfo_offer_plan(root, ((PfoPath *) path)->offer, clauses);
	CustomScan *scan = makeNode(CustomScan);

	scan->scan.plan.targetlist = columns;
	scan->scan.scanrelid = rel->relid;
	scan->flags = path->flags;
	scan->methods = &pfo_node_methods;
	if (children != NIL)
		scan->custom_plans = pfo_bitmaps_of_plan(linitial(children));
	pfo_plan_store(&plan, scan);
	return &scan->scan.plan;
}

static const CustomPathMethods path_methods = {PFO_NODE_NAME, create_node};

bool
pfo_is_node_path(const Path *path)
{
	return IsA(path, CustomPath) && ((const CustomPath *) path)->methods == &path_methods;
}

static Cost
cheapest_scan(const RelOptInfo *rel)
{
	Cost least = INFINITY;
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		const Path *path = lfirst(cell);

		if (!path->param_info)
			least = Min(least, path->total_cost);
	}
	return least >= disable_cost && least < 2 * disable_cost ? least - disable_cost
															 : least;
}

/* A LIMIT above a join or a cursor picks the node, and a query for all rows does not. */
static void
cost_path(Path *path, const PfoOffer *offer, bool sole)
{
	double entries = Max(offer->index->tuples, 1);
	Cost startup = pfo_startup_cost(entries);
	Cost rows = path->rows * (cpu_tuple_cost + pfo_row_cost(entries));
	Cost scan = cheapest_scan(path->parent);

	if (sole && !path->param_info)
	{
		path->startup_cost = Max(startup, LEAST_STARTUP_CALLS * cpu_operator_cost);
		path->total_cost = 2 * path->startup_cost + rows;
		return;
	}
	path->startup_cost = Min(startup, scan / 2);
	if (sole)
		path->total_cost = path->startup_cost + Min(rows, scan / 4);
	else if (offer->plan.outlook.sorts_all)
		path->total_cost = THRESHOLD_OVER_SCAN * scan;
	else
		path->total_cost = COST_OVER_SCAN * scan + rows;
}

static bool
has_limit(const PlannerInfo *root)
{
	const Const *count = (const Const *) root->parse->limitCount;

	return count && !(IsA(count, Const) && count->constisnull);
}

static bool
is_all_of_query(const PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer)
{
	Relids own = relids_in_query(rel);

	return bms_is_subset(root->all_baserels, outer ? bms_union(own, outer->relids) : own);
}

Path *
pfo_create_path(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer, bool *sole)
{
	Relids required = outer ? outer->relids : NULL;
	ParamPathInfo *parameters;
	PfoOutlook *outlook;
	PfoOffer *offer;
	PfoPath *node;
	Path *bitmap;
	Path *path;
	bool whole;

	if (!suits_table(root, rel))
		return NULL;
	whole = is_all_of_query(root, rel, outer);
	parameters = get_baserel_parampathinfo(root, rel, required);
	offer = pfo_make_offer(
		root, rel, outer, whole,
		parameters ? list_concat_copy(rel->baserestrictinfo, parameters->ppi_clauses)
				   : rel->baserestrictinfo);
	if (!offer || (root->tuple_fraction <= 0 && !offer->has_threshold))
		return NULL;
	outlook = &offer->plan.outlook;
	*outlook = (PfoOutlook){rel->tuples,
							rel->pages,
							.is_partition = rel->reloptkind == RELOPT_OTHER_MEMBER_REL,
							.may_sort = enable_sort,
							.may_scan_table = enable_seqscan,
							.sorts_all = root->tuple_fraction <= 0};
	*sole = (has_limit(root) || offer->has_threshold) && whole &&
			!root->parse->hasWindowFuncs &&
			list_length(offer->pathkeys) == list_length(root->query_pathkeys);
	bitmap = pfo_bitmap_path(root, rel, required, offer->served, &outlook->other_rows);

	node = palloc0(sizeof(PfoPath));
	node->offer = offer;
	node->custom.flags = CUSTOMPATH_SUPPORT_PROJECTION | CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
	node->custom.custom_paths = bitmap ? list_make1(bitmap) : NIL;
	node->custom.methods = &path_methods;
	path = &node->custom.path;
	NodeSetTag(path, T_CustomPath);
	path->pathtype = T_CustomScan;
	path->parent = rel;
	path->pathtarget = rel->reltarget;
	path->param_info = parameters;
	path->rows = parameters ? parameters->ppi_rows : rel->rows;
	path->pathkeys = offer->pathkeys;
	cost_path(path, offer, *sole);
	return path;
}
