/*
 * The query vectors that a caller of pfo_recall() or pfo_tune() supplies.
 */
#ifndef PFO_ADMIN_QUERIES_H
#define PFO_ADMIN_QUERIES_H

#include "nodes/pg_list.h"

/*
 * Runs a SELECT of one column as the caller. Returns up to "most" of its values, drawn
 * at random, as detoasted values of the type that the index holds. There is at least one.
 */
extern List *pfo_queries_read(const char *select, Oid index, int most);

/* A SELECT that returns those values, on any server that has their type. */
extern char *pfo_queries_write(const List *values, Oid index);

#endif
