/*
 * The rights are those of whoever looks at the counters, and not of whoever ran the scan.
 */
#include "postgres.h"

#include "catalog/partition.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "rank/last_scan.h"

PfoLastScan pfo_latest_scan;

static bool
may_read_whole(Oid table)
{
	bool missing = false;

	return pg_class_aclcheck_ext(table, GetUserId(), ACL_SELECT, &missing) ==
			   ACLCHECK_OK &&
		   !missing && check_enable_rls(table, InvalidOid, true) != RLS_ENABLED;
}

bool
pfo_may_see_counters(Oid table)
{
	ListCell *cell;

	if (may_read_whole(table))
		return true;
	foreach (cell, get_rel_relispartition(table) ? get_partition_ancestors(table) : NIL)
		if (may_read_whole(lfirst_oid(cell)))
			return true;
	return false;
}
