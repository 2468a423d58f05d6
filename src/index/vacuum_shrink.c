/*
 * The cut waits for the commit for two reasons. Its lock needs a transaction id, which a
 * parallel VACUUM cannot take. And a standby holds that lock until the commit, which
 * could otherwise be as far off as all other indexes and the table's own truncation.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "commands/defrem.h"
#include "tcop/pquery.h"
#include "utils/memutils.h"

#include "index/vacuum_shrink.h"
#include "upkeep/attempt.h"
#include "upkeep/pack.h"
#include "upkeep/shrink.h"
#include "workers/pool.h"

/* The OIDs of the indexes that this transaction has packed. */
static List *packed;

/* The server does not pass VACUUM's options on to an index. */
static bool
may_truncate(const PfoIndex *index)
{
	const PlannedStmt *statement =
		ActivePortal ? PortalGetPrimaryStmt(ActivePortal) : NULL;
	bool allowed = pfo_shrink_allowed(index);
	ListCell *cell;

	if (statement && statement->utilityStmt && IsA(statement->utilityStmt, VacuumStmt))
		foreach (cell, castNode(VacuumStmt, statement->utilityStmt)->options)
			if (strcmp(lfirst_node(DefElem, cell)->defname, "truncate") == 0)
				allowed = defGetBoolean(lfirst(cell));
	return allowed;
}

void
pfo_vacuum_decide(const PfoIndex *index, void *shrinking)
{
	*(bool *) shrinking = pfo_shrink_decide(index, may_truncate(index));
}

static void
leave_to_worker(const PfoIndex *index)
{
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	pfo_pool_request(index, &meta);
}

static void
cut(const PfoIndex *index, void *argument)
{
	if (!pfo_shrink_truncate(index))
		leave_to_worker(index);
}

static void
cut_at_commit(XactEvent event, void *argument)
{
	List *indexes = packed;
	ListCell *cell;

	packed = NIL;
	if (event != XACT_EVENT_PRE_COMMIT)
		return;
	foreach (cell, indexes)
	{
		PfoIndex index = {relation_open(lfirst_oid(cell), AccessShareLock)};

		pfo_attempt(&index, "truncated", cut, NULL);
		relation_close(index.rel, AccessShareLock);
	}
}

/* Writers could keep this going for ever, so it stops at what today's list can need. */
static void
pack(const PfoIndex *index, void *done)
{
	PfoMeta meta;
	uint64 steps = 2 * (uint64) pfo_list_read(index, &meta).count + 8;

	*(bool *) done = pfo_pack(index, steps) == PFO_PACKING_DONE;
	if (!*(bool *) done)
		leave_to_worker(index);
}

void
pfo_vacuum_shrink(const PfoIndex *index)
{
	static bool registered;
	MemoryContext caller;
	bool done = false;

	if (!pfo_attempt(index, "packed", pack, &done) || !done)
		return;
	if (!registered)
		RegisterXactCallback(cut_at_commit, NULL);
	registered = true;
	caller = MemoryContextSwitchTo(TopTransactionContext);
	packed = lappend_oid(packed, RelationGetRelid(index->rel));
	MemoryContextSwitchTo(caller);
}
