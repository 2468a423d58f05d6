/*
 * Cost estimates. A scan starts cheaply, and run to its end costs more than
 * sorting the table. So a LIMIT picks the index, and a query without one, or with
 * a selective condition that another index serves, does not.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/selfuncs.h"
#include "utils/spccache.h"
#include "utils/syscache.h"

#include "planner/cost.h"
#include "types/compat.h"

/* Far above the cost of a disabled plan, and still safe to do arithmetic with. */
#define PROHIBITIVE 1e30

/* Operator calls that the first probes are worth, for each root of an entry. */
#define STARTUP_CALLS 8

/* The same for each row returned, besides its distance and its place in the order. */
#define ROW_CALLS 8

/*
 * A compiled function can give a value away only in an error, and it raised none
 * when the row was indexed. Any other may tell the caller what it sees.
 */
static bool
function_may_tell(Oid function, void *unused)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Form_pg_proc form;
	bool may;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	form = (Form_pg_proc) GETSTRUCT(tuple);
	may = !form->proleakproof && form->prolang != INTERNALlanguageId &&
		  form->prolang != ClanguageId;
	ReleaseSysCache(tuple);
	return may;
}

static bool
expression_may_tell(Node *node, void *unused)
{
	return node && (IsA(node, CoerceToDomain) ||
					check_functions_in_node(node, function_may_tell, NULL) ||
					expression_tree_walker(node, expression_may_tell, NULL));
}

/*
 * A scan may compute the indexed expression for a row before its policy is tested.
 * This asks about the whole query, since a partition is subject to its parent's policy.
 */
static bool
defeats_row_security(const PlannerInfo *root, const IndexOptInfo *index)
{
	return root->qual_security_level > 0 &&
		   expression_may_tell((Node *) index->indexprs, NULL);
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
		list_length(path->indexorderbys) > 1 || defeats_row_security(root, index))
	{
		*startup = *total = PROHIBITIVE;
		pfo_disable_path(&path->path);
		return;
	}
	rows = Min(entries, clamp_row_est(*selectivity * index->rel->tuples));
	get_tablespace_page_costs(index->reltablespace, NULL, &page_cost);
	cost_qual_eval(&exact, list_concat_copy(quals, path->indexorderbys), root);
	*startup = exact.startup + STARTUP_CALLS * sqrt(entries) * cpu_operator_cost;
	*total = *startup + rows / entries * index->pages * page_cost +
			 rows * (cpu_index_tuple_cost + exact.per_tuple +
					 (ROW_CALLS + 2 * log2(entries + 1)) * cpu_operator_cost);
}
