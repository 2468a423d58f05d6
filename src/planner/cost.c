/*
 * Cost estimates. A scan starts cheaply, and run to its end costs more than
 * sorting the table. So a LIMIT picks the index, and a query without one, or with
 * a selective condition that another index serves, does not.
 */
#include "postgres.h"

#include <math.h>

#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/selfuncs.h"
#include "utils/spccache.h"

#include "planner/cost.h"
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

void
pfo_cost_estimate(PlannerInfo *root, IndexPath *path, double loops, Cost *startup,
				  Cost *total, Selectivity *selectivity, double *correlation,
				  double *pages)
{
	IndexOptInfo *index = path->indexinfo;
	List *quals = get_quals_from_indexclauses(path->indexclauses);
	double entries = Max(index->tuples, 1);
	double rows;
	double page_cost;
	QualCost exact;

	*correlation = 0;
	*pages = index->pages;
	*selectivity =
		clauselist_selectivity(root, add_predicate_to_index_quals(index, quals),
							   (int) index->rel->relid, JOIN_INNER, NULL);

	/* With no key the index ranks nothing, and with two it has to sort all its rows. */
	if ((quals == NIL && path->indexorderbys == NIL) ||
		list_length(path->indexorderbys) > 1)
	{
		*startup = *total = PROHIBITIVE;
		pfo_disable_path(&path->path);
		return;
	}
	rows = Min(entries, clamp_row_est(*selectivity * index->rel->tuples));
	get_tablespace_page_costs(index->reltablespace, NULL, &page_cost);
	cost_qual_eval(&exact, list_concat_copy(quals, path->indexorderbys), root);
	*startup = exact.startup + pfo_startup_cost(entries);
	*total = *startup + rows / entries * index->pages * page_cost +
			 rows * (exact.per_tuple + pfo_row_cost(entries));
}
