/*
 * What an index's filter columns can serve of a WHERE clause.
 */
#ifndef PFO_PLAN_NODE_CLAUSES_H
#define PFO_PLAN_NODE_CLAUSES_H

#include "entries/filter.h"
#include "plan_node/indexed.h"

/*
 * The clause has been through the planner's preprocessing. NULL if they serve nothing,
 * or if with these values the clause rules nothing out.
 */
extern PfoFilter *pfo_clause_filter(const PfoIndexed *indexed, Expr *clause);

/* The same for clauses that must all hold. */
extern PfoFilter *pfo_clauses_filter(const PfoIndexed *indexed, List *clauses);

#endif
