/*
 * pfo_flush() and pfo_merge().
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"

#include "admin/citus.h"
#include "admin/target.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"
#include "upkeep/reclaim.h"

static void
maintain(Oid index, const char *name, bool merge)
{
	ListCell *cell;

	PreventCommandDuringRecovery(name);
	if (pfo_citus_forward(index, PFO_MAY_CHANGE, merge ? "pfo_merge" : "pfo_flush"))
		return;
	foreach (cell, pfo_target_leaves(index, PFO_MAY_CHANGE))
	{
		PfoTarget target;

		if (!pfo_target_open(lfirst_oid(cell), RowExclusiveLock, &target))
			continue;
		pfo_reclaim_after_failure(&target.index);
		pfo_flush_now(&target.index);
		if (merge)
			pfo_compact_fully(&target.index);
		pfo_target_close(&target, RowExclusiveLock);
	}
}

PG_FUNCTION_INFO_V1(pfo_flush);

Datum
pfo_flush(PG_FUNCTION_ARGS)
{
	maintain(PG_GETARG_OID(0), "pfo_flush()", false);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(pfo_merge);

Datum
pfo_merge(PG_FUNCTION_ARGS)
{
	maintain(PG_GETARG_OID(0), "pfo_merge()", true);
	PG_RETURN_VOID();
}
