/*
 * An index on a table that Citus distributes. It is empty, and stands for the indexes
 * of the table's shards, which are on other servers.
 */
#ifndef PFO_ADMIN_CITUS_H
#define PFO_ADMIN_CITUS_H

#include "nodes/pg_list.h"

#include "admin/target.h"

/* Checks the kind and the right. Locks the table and the index if it has shards. */
extern bool pfo_citus_distributes(Oid index, PfoRight right);

/*
 * Runs "SELECT result FROM function(shard's index, arguments)" on every copy of every
 * shard, as the caller, each in a transaction of its own. The function is one of ours,
 * and each argument has a comma before it. Returns the results as C strings, or raises
 * an error that names a shard where it failed.
 */
extern List *pfo_citus_select(Oid index, const char *result, const char *function,
							  const char *arguments);

/* If the index has shards, calls a function of the index alone on each, and is true. */
extern bool pfo_citus_forward(Oid index, PfoRight right, const char *function);

#endif
