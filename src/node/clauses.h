/*
 * What an index can serve of a WHERE clause that no planner has seen.
 */
#ifndef PFO_ADMIN_CLAUSES_H
#define PFO_ADMIN_CLAUSES_H

#include "nodes/primnodes.h"
#include "utils/relcache.h"

#include "entries/filter.h"

/*
 * The clause has been through expression_planner(), and its table is number 1. The
 * expressions are the index's. This computes the values that the columns are compared to.
 */
extern PfoFilter *pfo_clause_filter(Relation index, List *expressions, Expr *clause);

#endif
