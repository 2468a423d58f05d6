/*
 * Cost estimates. A search starts cheaply, and run to its end costs more than sorting the
 * table. So a LIMIT picks the index, and a selective condition that another index serves
 * does not. A scan that cannot search reads the whole index before its first row.
 */
#include "postgres.h"

#include <math.h>

#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/selfuncs.h"
#include "utils/spccache.h"

#include "planner/cost.h"
#include "planner/want.h"
#include "types/compat.h"

/* Far above the cost of a disabled plan, and still safe to do arithmetic with. */
#define PROHIBITIVE 1e30

/* Operator calls that the first probes are worth, for each root of an entry. */
#define STARTUP_CALLS 8

/* The same for each row returned, besides its distance and its place in the order. */
#define ROW_CALLS 8

bool
pfo_has_index(const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
		if (lfirst_node(IndexOptInfo, cell)->amcostestimate == pfo_cost_estimate)
			return true;
	return false;
}

bool
pfo_is_plain_search(const Path *path)
{
	const IndexPath *scan = (const IndexPath *) path;

	return IsA(path, IndexPath) && scan->indexinfo->amcostestimate == pfo_cost_estimate &&
		   scan->indexorderbys != NIL;
}

Cost
pfo_startup_cost(double entries)
{
	return STARTUP_CALLS * sqrt(entries) * cpu_operator_cost;
}

Cost
pfo_row_cost(double entries)
{
	return cpu_index_tuple_cost + (ROW_CALLS + 2 * log2(entries + 1)) * cpu_operator_cost;
}

/*
 * The server has given the path an order for any reader who might use one, and has yet to
 * compare it with others. A cost would be no guard, so this takes the order away.
 */
static PfoWant
settle_order(PlannerInfo *root, IndexPath *path)
{
	PfoWant want = pfo_table_want(root, path->indexinfo->rel);

	if (want == PFO_WANTS_EXACT || !enable_indexscan ||
		list_length(path->indexorderbys) > 1)
		path->path.pathkeys = path->indexorderbys = path->indexorderbycols = NIL;
	return want;
}

/* The conditions that spare a scan any row. On the vector, only a ball and IS NULL do. */
static List *
served_conditions(const IndexPath *path, bool *has_ball)
{
	List *served = NIL;
	ListCell *cell;

	*has_ball = false;
	foreach (cell, path->indexclauses)
	{
		const IndexClause *clause = lfirst(cell);
		const Expr *first = linitial_node(RestrictInfo, clause->indexquals)->clause;

		*has_ball |= clause->indexcol == 0 && IsA(first, OpExpr);
		if (clause->indexcol > 0 || IsA(first, OpExpr) ||
			(IsA(first, NullTest) && ((const NullTest *) first)->nulltesttype == IS_NULL))
			served = list_concat(served, clause->indexquals);
	}
	return served;
}

void
pfo_cost_estimate(PlannerInfo *root, IndexPath *path, double loops, Cost *startup,
				  Cost *total, Selectivity *selectivity, double *correlation,
				  double *pages)
{
	IndexOptInfo *index = path->indexinfo;
	PfoWant want =
		path->indexorderbys != NIL ? settle_order(root, path) : PFO_WANTS_EXACT;
	bool has_ball;
	List *quals = served_conditions(path, &has_ball);
	double entries = Max(index->tuples, 1);
	double rows;
	double page_cost;
	QualCost exact;

	*correlation = 0;
	*pages = index->pages;
	*selectivity =
		clauselist_selectivity(root, add_predicate_to_index_quals(index, quals),
							   (int) index->rel->relid, JOIN_INNER, NULL);

	/* With no key the index has nothing to offer. */
	if (path->indexclauses == NIL && path->indexorderbys == NIL)
	{
		*startup = *total = PROHIBITIVE;
		pfo_disable_path(&path->path);
		return;
	}
	rows = Min(entries, clamp_row_est(*selectivity * index->rel->tuples));
	get_tablespace_page_costs(index->reltablespace, NULL, &page_cost);
	cost_qual_eval(&exact, list_concat_copy(quals, path->indexorderbys), root);
	*startup = exact.startup + pfo_startup_cost(entries);
	*total = *startup + rows * (exact.per_tuple + pfo_row_cost(entries));
	if (has_ball || (path->indexorderbys != NIL && want >= PFO_WANTS_STREAM))
		*total += rows / entries * index->pages * page_cost;
	else
	{
		/* An exact order takes a read of every row too, before the executor's own. */
		*total +=
			index->pages * page_cost + entries * cpu_operator_cost +
			(path->indexorderbys != NIL ? Min(rows, index->rel->pages) * page_cost : 0);
		*startup = *total;
	}
}
