/*
 * Finds where a path takes its order from a search, and what lies between that and the
 * LIMIT.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"

#include "plan_node/page_node.h"
#include "planner/cost.h"
#include "planner/pages.h"
#include "planner/path.h"
#include "planner/want.h"
#include "types/compat.h"

/* The share of its rows that the server takes a LIMIT of unknown size for. */
#define UNKNOWN_LIMIT 0.1

/* What the searches below a path are like. */
#define SEARCHES 1
#define MAY_REVERSE 2 /* parameters decide whether a score follows its distance */
#define PLAIN 4		  /* an index scan, which cannot tell what its query wants */

/* Where a path's scans and joins end, and their order is taken for granted. */
typedef struct Seam
{
	Path **link;	/* to that, or to a sort of it by further keys */
	Path *searched; /* below any such sort; NULL if its order is not a search's */
	int kinds;
	bool row_for_row; /* each row reaches the LIMIT as one row */
	bool drops_rows;  /* any number of them may fail to reach it */
} Seam;

static const CustomPathMethods path_methods;

static int searches_of(const Path *path);

static int
searches_among(List *paths)
{
	int kinds = 0;
	ListCell *cell;

	foreach (cell, paths)
		kinds |= searches_of(lfirst(cell));
	return kinds;
}

/* plan_node/limits.c follows the same routes among the executor's nodes. */
static int
searches_of(const Path *path)
{
	const PfoOffer *offer = pfo_offer_of_path(path);

	check_stack_depth();
	if (path->pathkeys == NIL)
		return 0;
	if (offer)
		return SEARCHES | (offer->is_fixed ? 0 : MAY_REVERSE);
	switch (nodeTag(path))
	{
		case T_IndexPath:
			return pfo_is_plain_search(path) ? SEARCHES | PLAIN : 0;
		case T_ProjectionPath:
			return searches_of(((const ProjectionPath *) path)->subpath);
		case T_NestPath:
			return searches_of(((const JoinPath *) path)->outerjoinpath) |
				   (pfo_offer_of_path(((const JoinPath *) path)->innerjoinpath)
						? searches_of(((const JoinPath *) path)->innerjoinpath)
						: 0);
		case T_AppendPath:
			return searches_among(((const AppendPath *) path)->subpaths);
		case T_MergeAppendPath:
			return searches_among(((const MergeAppendPath *) path)->subpaths);
		case T_CustomPath:
			return ((const CustomPath *) path)->methods == &path_methods
					   ? 0
					   : searches_among(((const CustomPath *) path)->custom_paths);
		default:
			return 0;
	}
}

/* The link to a path's input, if it passes that on in the same order. */
static Path **
input_of(Path *path)
{
	switch (nodeTag(path))
	{
		case T_LimitPath:
			return &((LimitPath *) path)->subpath;
		case T_LockRowsPath:
			return &((LockRowsPath *) path)->subpath;
		case T_ProjectSetPath:
			return &((ProjectSetPath *) path)->subpath;
		case T_WindowAggPath:
			return &((WindowAggPath *) path)->subpath;
		case T_ProjectionPath:
			return &((ProjectionPath *) path)->subpath;
		default:
			return NULL;
	}
}

static bool
drops_rows(const Path *path)
{
	ListCell *cell;

	if (IsA(path, LockRowsPath))
		foreach (cell, ((const LockRowsPath *) path)->rowMarks)
			if (lfirst_node(PlanRowMark, cell)->waitPolicy == LockWaitSkip)
				return true;
	return IsA(path, ProjectSetPath);
}

static Seam
find_seam(Path **link)
{
	Seam seam = {.row_for_row = true};
	Path *path;

	for (; input_of(*link) && !searches_of(*link); link = input_of(*link))
	{
		seam.row_for_row &= !IsA(*link, LockRowsPath) && !IsA(*link, ProjectSetPath);
		seam.drops_rows |= drops_rows(*link);
	}
	seam.link = link;
	path = IsA(*link, SortPath) || IsA(*link, IncrementalSortPath)
			   ? ((SortPath *) *link)->subpath
			   : *link;
	seam.kinds = searches_of(path);
	if (seam.kinds != 0 && linitial(path->pathkeys) == linitial((*link)->pathkeys))
		seam.searched = path;
	return seam;
}

static double
page_rows(PlannerInfo *limiting, double rows)
{
	const Const *count =
		(const Const *) estimate_expression_value(limiting, limiting->parse->limitCount);

	if (!IsA(count, Const))
		return clamp_row_est(UNKNOWN_LIMIT * rows);
	return count->constisnull ? rows : Max((double) DatumGetInt64(count->constvalue), 1);
}

static Cost
sort_cost(PlannerInfo *root, const RelOptInfo *input, double page)
{
	Cost cost = input->cheapest_total_path->total_cost;

	if (input->partial_pathlist != NIL)
		cost = Min(cost, ((Path *) linitial(input->partial_pathlist))->total_cost +
							 parallel_setup_cost);

	/* As the server prices a sort that keeps only its best rows. */
	return cost +
		   2 * cpu_operator_cost * input->cheapest_total_path->rows * log2(2 * page);
}

void
pfo_choose_for_all_pages(PlannerInfo *root, RelOptInfo *input, RelOptInfo *ordered)
{
	Path *best = NULL;
	Cost best_cost = INFINITY;
	double page = 1;
	List *exact = NIL;
	ListCell *cell;

	foreach (cell, ordered->pathlist)
	{
		const Path *path = find_seam((Path **) &lfirst(cell)).searched;
		Cost cost;

		if (!path)
		{
			exact = lappend(exact, lfirst(cell));
			continue;
		}
		page = page_rows(pfo_limiting_query(root), path->rows);
		cost = path->startup_cost + (path->total_cost - path->startup_cost) *
										Min(page / Max(path->rows, 1), 1);
		if (!best || cost < best_cost)
		{
			best = lfirst(cell);
			best_cost = cost;
		}
	}
	if (best)
		ordered->pathlist =
			exact == NIL || !enable_sort || best_cost <= sort_cost(root, input, page)
				? list_make1(best)
				: exact;
}

/* The server has planned a Sort as the node's child, and so has found its columns. */
static Plan *
create_page_node(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *columns,
				 List *clauses, List *children)
{
	Sort *sort = linitial_node(Sort, children);
	Plan *child = outerPlan(sort);
	CustomScan *scan = makeNode(CustomScan);

	/* Shared, as a Sort's is, so that a lock below finds the names of its junk columns.
	 */
	scan->scan.plan.targetlist = child->targetlist;
	scan->custom_scan_tlist = copyObject(child->targetlist);
	scan->flags = path->flags;
	scan->methods = &pfo_page_node_methods;
	scan->custom_plans = list_make1(child);
	outerPlan(sort) = NULL;
	sort->plan.targetlist = NIL;
	scan->custom_private = lcons(sort, list_copy(path->custom_private));
	return &scan->scan.plan;
}

static const CustomPathMethods path_methods = {PFO_PAGE_NODE_NAME, create_page_node};

/* It takes the costs of what it replaces, so that it changes no choice. */
static Path *
create_page_path(PlannerInfo *root, const Path *replaced, Path *input, List *pathkeys,
				 PfoPageRole role)
{
	CustomPath *page = makeNode(CustomPath);

	page->path = *replaced;
	NodeSetTag(page, T_CustomPath);
	page->path.pathtype = T_CustomScan;
	page->path.parent = fetch_upper_rel(root, UPPERREL_ORDERED, NULL);
	page->path.parallel_aware = page->path.parallel_safe = false;
	page->flags = CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
	page->custom_paths =
		list_make1(create_sort_path(root, page->path.parent, input, pathkeys, -1));
	page->custom_private = list_make1(makeInteger(role));
	page->methods = &path_methods;
	return &page->path;
}

/* Whether a scan's rows are the LIMIT's, one for one, so that it can make the pages. */
static bool
lets_scan_make_pages(PlannerInfo *root, Seam seam)
{
	Path *path = seam.searched;
	PfoOffer *offer;

	if (!seam.row_for_row || path != *seam.link ||
		pfo_limiting_query(root)->parse->limitOption == LIMIT_OPTION_WITH_TIES)
		return false;
	while (IsA(path, ProjectionPath))
		path = ((ProjectionPath *) path)->subpath;
	offer = pfo_offer_of_path(path);
	if (!offer)
		return IsA(path, IndexPath) && path->parent->baserestrictinfo == NIL &&
			   !root->parse->hasWindowFuncs;
	offer->plan.makes_pages = offer->is_fixed && !offer->has_due_clause;
	return offer->plan.makes_pages;
}

/*
 * The server computes volatile and costly columns only after its sort. With a search in
 * place of the sort it has left them to the search, so they move above the page node.
 */
static void
sort_at_seam(PlannerInfo *root, Seam seam, PfoPageRole role)
{
	PathTarget *target = (*seam.link)->pathtarget;
	PathTarget *sorted = root->upper_targets[UPPERREL_WINDOW];
	bool postpones = seam.searched == *seam.link && target != sorted &&
					 target == root->upper_targets[UPPERREL_FINAL];
	Path *page;

	if (postpones)
		seam.searched->pathtarget = sorted;
	page =
		create_page_path(root, *seam.link, seam.searched, (*seam.link)->pathkeys, role);
	*seam.link = postpones
					 ? (Path *) create_projection_path(root, page->parent, page, target)
					 : page;
}

static void
add_page_nodes(PlannerInfo *root, Path **link, Seam seam, bool limited)
{
	/* A LIMIT WITH TIES looks past its page, so the first node has to skip late rows. */
	bool twice = limited && seam.drops_rows &&
				 pfo_limiting_query(root)->parse->limitOption != LIMIT_OPTION_WITH_TIES;
	Path **below_limit = IsA(*link, LimitPath) ? input_of(*link) : link;

	for (; link != seam.link; link = input_of(*link))
		(*link)->parallel_safe = false;
	sort_at_seam(root, seam,
				 twice	   ? PFO_PAGES_BEFORE_DROPS
				 : limited ? PFO_PAGES
						   : PFO_ONE_PAGE);
	if (twice)
		*below_limit = create_page_path(root, *below_limit, *below_limit,
										(*seam.link)->pathkeys, PFO_PAGES_AFTER_DROPS);
}

static bool
needs_page_node(PlannerInfo *root, Seam seam, PfoWant want)
{
	if (want == PFO_WANTS_NEAREST)
		return !lets_scan_make_pages(root, seam);
	if (want == PFO_WANTS_ALL && (seam.kinds & PLAIN))
		return root->parse->hasWindowFuncs || pfo_streaming_is_asked(true, false) ||
			   (seam.kinds & MAY_REVERSE);
	return seam.kinds & MAY_REVERSE;
}

void
pfo_add_page_nodes(PlannerInfo *root, RelOptInfo *final)
{
	PfoWant want = pfo_query_want(root);
	ListCell *cell;

	foreach (cell, final->pathlist)
	{
		Path **link = (Path **) &lfirst(cell);
		Seam seam = find_seam(link);

		if (!seam.searched)
			continue;
		if (needs_page_node(root, seam, want))
			add_page_nodes(root, link, seam, want == PFO_WANTS_NEAREST);
		else if (want == PFO_WANTS_STREAM && root->parent_root &&
				 (*link)->pathkeys != NIL)
		{
			/* The query around it must not take a stream for sorted. */
			*link =
				(Path *) create_projection_path(root, final, *link, (*link)->pathtarget);
			(*link)->pathkeys = NIL;
		}
	}
}
