/*
 * Decides whether the file is to shrink, packs it, and has it truncated at the commit.
 */
#include "postgres.h"

#include "commands/defrem.h"
#include "tcop/pquery.h"

#include "index/vacuum_shrink.h"
#include "upkeep/attempt.h"
#include "upkeep/pack.h"
#include "upkeep/shrink.h"
#include "workers/pool.h"

/* The server does not pass VACUUM's options on to an index. */
bool
pfo_vacuum_may_truncate(const PfoIndex *index)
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
	*(bool *) shrinking = pfo_shrink_decide(index, pfo_vacuum_may_truncate(index));
}

static void
leave_to_worker(const PfoIndex *index)
{
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	pfo_pool_request(index, &meta);
}

static void
truncate_file(const PfoIndex *index, void *argument)
{
	if (!pfo_shrink_truncate(index))
		leave_to_worker(index);
}

/* Writers could keep this going for ever, so it stops at what this manifest can need. */
static void
pack(const PfoIndex *index, void *done)
{
	PfoMeta meta;
	uint64 moves = 2 * (uint64) pfo_manifest_read(index, &meta).count + 8;

	*(bool *) done = pfo_pack(index, moves) == PFO_PACKING_DONE;
	if (!*(bool *) done)
		leave_to_worker(index);
}

void
pfo_vacuum_shrink(const PfoIndex *index)
{
	bool done = false;

	if (pfo_attempt(index, "packed", pack, &done) && done)
		pfo_attempt_at_commit(index, "truncated", truncate_file);
}
