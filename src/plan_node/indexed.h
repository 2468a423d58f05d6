/*
 * An index as a query's expressions refer to it, and the values that those compare it to.
 */
#ifndef PFO_PLAN_NODE_INDEXED_H
#define PFO_PLAN_NODE_INDEXED_H

#include "nodes/primnodes.h"
#include "utils/relcache.h"

typedef struct PfoIndexed
{
	Relation index;
	Index table;	   /* its number in the range table */
	List *expressions; /* the index's, with that number */

	/* Computes a constant, in the current memory context. False if it is NULL. */
	bool (*evaluate)(Expr *constant, Datum *value, void *argument);
	void *argument;
} PfoIndexed;

/* Its evaluate() computes nothing, and calls every value NULL. */
extern PfoIndexed pfo_indexed(Relation index, Index table);

/* Columns count from 0, which is the vector. */
extern bool pfo_is_column(const PfoIndexed *indexed, int column, void *expression);

/* Whether an expression has one value for a whole scan of the table. */
extern bool pfo_is_constant(const PfoIndexed *indexed, void *expression);

extern Node *pfo_unlabelled(void *expression);

#endif
