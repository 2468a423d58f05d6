/*
 * Makes and costs the plan node's path, and turns it into a plan.
 */
#include "postgres.h"

#include <math.h>

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "parser/parsetree.h"

#include "plan_node/node.h"
#include "planner/bitmap.h"
#include "planner/cost.h"
#include "planner/path.h"
#include "planner/want.h"
#include "types/compat.h"

/* Keeps a Merge Append over small partitions clearly cheaper than a sort of them all. */
#define LEAST_STARTUP_CALLS 4000

/* Read to its end, the node searches for a while and then sorts. */
#define COST_OVER_SCAN 1.5

/* Nothing tells how many rows a threshold passes. It only has to beat a scan. */
#define THRESHOLD_OVER_SCAN 0.9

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

/*
 * Another extension may have given the table paths that alone are right, as for rows that
 * it keeps outside the heap. And a scan by TID cannot be beaten.
 */
static bool
has_only_usual_paths(const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		const Path *path = lfirst(cell);

		if (path->pathtype != T_SeqScan && path->pathtype != T_IndexScan &&
			path->pathtype != T_IndexOnlyScan && path->pathtype != T_BitmapHeapScan &&
			path->pathtype != T_TidRangeScan && !pfo_offer_of_path(path) &&
			!(path->pathtype == T_TidScan && path->param_info))
			return false;
	}
	return true;
}

bool
pfo_suits_table(PlannerInfo *root, RelOptInfo *rel)
{
	const RangeTblEntry *entry = planner_rt_fetch(rel->relid, root);
	bool suits;
	Relation table;

	if (!pfo_has_index(rel) || entry->inh || entry->tablesample ||
		!bms_is_empty(rel->lateral_relids) || IS_DUMMY_REL(rel) ||
		!has_only_usual_paths(rel))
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
	PfoPlan plan = pfo_offer_plan(root, pfo_offer_of_path(&path->path), clauses);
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

/* The planner may copy a path as a bare CustomPath, so nothing can lie beyond that. */
PfoOffer *
pfo_offer_of_path(const Path *path)
{
	const CustomPath *custom = (const CustomPath *) path;

	if (!IsA(path, CustomPath) || custom->methods != &path_methods)
		return NULL;
	return (PfoOffer *) DatumGetPointer(
		linitial_node(Const, custom->custom_private)->constvalue);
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

/* A LIMIT above a join or a stream picks the node, and a query for all rows does not. */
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
	else if (offer->plan.want == PFO_WANTS_ALL ||
			 (offer->has_threshold && offer->plan.want == PFO_WANTS_STREAM))
		path->total_cost = THRESHOLD_OVER_SCAN * scan;
	else
		path->total_cost = COST_OVER_SCAN * scan + rows;
}

static bool
is_all_of_query(const PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer)
{
	Relids own = relids_in_query(rel);

	return bms_is_subset(root->all_baserels, outer ? bms_union(own, outer->relids) : own);
}

static List *
clauses_with(PlannerInfo *root, RelOptInfo *rel, Relids required)
{
	const ParamPathInfo *parameters = get_baserel_parampathinfo(root, rel, required);

	return parameters ? list_concat_copy(rel->baserestrictinfo, parameters->ppi_clauses)
					  : rel->baserestrictinfo;
}

static Path *
path_of_offer(PlannerInfo *root, RelOptInfo *rel, Relids required, PfoOffer *offer)
{
	PfoPlanEstimates *estimates = &offer->plan.estimates;
	CustomPath *node = makeNode(CustomPath);
	Path *path = &node->path;
	Path *bitmap;

	*estimates =
		(PfoPlanEstimates){rel->tuples, rel->pages,
						   .is_partition = rel->reloptkind == RELOPT_OTHER_MEMBER_REL,
						   .may_sort = enable_sort, .may_scan_table = enable_seqscan};
	bitmap = pfo_bitmap_path(root, rel, required, offer->served, &estimates->other_rows);
	node->custom_private = list_make1(makeConst(
		INTERNALOID, -1, InvalidOid, sizeof(Datum), PointerGetDatum(offer), false, true));
	node->flags = CUSTOMPATH_SUPPORT_PROJECTION | CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
	node->custom_paths = bitmap ? list_make1(bitmap) : NIL;
	node->methods = &path_methods;
	path->pathtype = T_CustomScan;
	path->parent = rel;
	path->pathtarget = rel->reltarget;
	path->param_info = get_baserel_parampathinfo(root, rel, required);
	path->rows = path->param_info ? path->param_info->ppi_rows : rel->rows;
	path->pathkeys = offer->pathkeys;
	return path;
}

Path *
pfo_create_path(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer, bool *sole)
{
	Relids required = outer ? outer->relids : NULL;
	PfoWant want = pfo_table_want(root, rel);
	PfoOffer *offer;
	Path *path;

	if (want == PFO_WANTS_EXACT || is_nullable(root, rel))
		return NULL;
	offer = pfo_make_offer(root, rel, outer, clauses_with(root, rel, required));
	if (!offer ||
		(!offer->has_threshold && (want == PFO_WANTS_ALL || root->tuple_fraction <= 0)))
		return NULL;

	/* No page node can stand below a set-returning function in a sort key. */
	if (!offer->is_fixed && root->parse->hasTargetSRFs)
		return NULL;
	offer->plan.want = want;
	*sole = (want == PFO_WANTS_NEAREST || offer->has_threshold) &&
			is_all_of_query(root, rel, outer);
	path = path_of_offer(root, rel, required, offer);
	cost_path(path, offer, *sole);
	return path;
}

Path *
pfo_create_ball_path(PlannerInfo *root, RelOptInfo *rel, Relids required)
{
	PfoOffer *offer = pfo_make_ball_offer(root, rel, clauses_with(root, rel, required));
	double entries;
	Path *path;

	if (!offer)
		return NULL;
	entries = Max(offer->index->tuples, 1);
	path = path_of_offer(root, rel, required, offer);
	path->startup_cost = pfo_startup_cost(entries);
	path->total_cost =
		path->startup_cost + path->rows * (random_page_cost + pfo_row_cost(entries));
	return path;
}
