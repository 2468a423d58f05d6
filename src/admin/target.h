/*
 * This folder has the SQL functions that users call on an index: the checker, the views,
 * and measuring and tuning recall.
 *
 * This header has the index that such a function was given: its kind, the caller's rights
 * to it, its locks, and the partitions that it stands for.
 */
#ifndef PFO_ADMIN_TARGET_H
#define PFO_ADMIN_TARGET_H

#include "access/tableam.h"
#include "nodes/pg_list.h"

#include "pages/page.h"

typedef enum PfoRight
{
	PFO_MAY_INSPECT, /* see its figures */
	PFO_MAY_READ,	 /* every row of its table */
	PFO_MAY_CHANGE	 /* as its owner */
} PfoRight;

typedef struct PfoTarget
{
	Relation heap;
	PfoIndex index;
} PfoTarget;

/* Whether this is a pfo index with storage, whose figures the caller may see. */
extern bool pfo_target_inspectable(Oid index);

/*
 * Checks the kind and the right, and returns the OIDs of the indexes with storage
 * that this one stands for: itself, or its partitions.
 */
extern List *pfo_target_leaves(Oid index, PfoRight right);

/* Opens an index that the caller has locked. NULL if it is dropped, or not built yet. */
extern Relation pfo_target_open_locked(Oid index);

/* Locks the table, then the index. False if it has been dropped, or is not built yet. */
extern bool pfo_target_open(Oid index, LOCKMODE mode, PfoTarget *target);
extern void pfo_target_close(PfoTarget *target, LOCKMODE mode);

/*
 * Calls back with the root TID and the indexed value of each row that an MVCC
 * snapshot sees. It runs the index's expressions, so call it in pfo_target_run().
 */
extern void pfo_target_scan(const PfoTarget *target, Snapshot snapshot,
							IndexBuildCallback callback, void *argument);

/* Raises an error unless the index holds every row that the MVCC snapshot sees. */
extern void pfo_target_require_complete(const PfoTarget *target, Snapshot snapshot);

/*
 * Runs a function that evaluates the index's expressions or predicate. The owner's code
 * never gets the caller's rights, and nothing that the caller's connection holds, such as
 * a temporary type in a cached plan, gets rights that the caller lacks. So it runs as the
 * table's owner if the caller could be the owner anyway. Otherwise it runs as the caller
 * if the index has no code of a user's, and is refused if it has.
 */
extern void pfo_target_run(const PfoTarget *target, void (*function)(void *),
						   void *argument);

/* The index's expressions, with their constants folded under those rules. */
extern List *pfo_target_expressions(const PfoTarget *target);

#endif
