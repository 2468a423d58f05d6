/*
 * Loads the library and describes the access method to the server.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "fmgr.h"

#include "forest/buckets.h"
#include "index/am.h"
#include "plan_node/limits.h"
#include "planner/cost.h"
#include "planner/hooks.h"
#include "planner/indexes.h"
#include "scan/scan.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

void
_PG_init(void)
{
	pfo_settings_define();
	pfo_options_define();
	pfo_assignment_hook = pfo_forest_assignment;
	pfo_indexes_install();
	pfo_planner_install();
	pfo_limits_install();
}

PG_FUNCTION_INFO_V1(pfo_handler);

Datum
pfo_handler(PG_FUNCTION_ARGS)
{
	IndexAmRoutine *routine = makeNode(IndexAmRoutine);

	routine->amsupport = PFO_DESCRIBE_PROC;
	routine->amcanorderbyop = true;
	routine->amcanmulticol = true;
	routine->amoptionalkey = true;
	routine->amsearcharray = true;
	routine->amsearchnulls = true;
	routine->amcaninclude = true; /* only so that pfo_check_columns() can explain */
	routine->amusemaintenanceworkmem = true;
	routine->amparallelvacuumoptions = VACUUM_OPTION_PARALLEL_BULKDEL;
	routine->ambuild = pfo_build;
	routine->ambuildempty = pfo_build_empty;
	routine->ambuildphasename = pfo_build_phase_name;
	routine->aminsert = pfo_insert;
	routine->ambulkdelete = pfo_bulk_delete;
	routine->amvacuumcleanup = pfo_vacuum_cleanup;
	routine->amcostestimate = pfo_cost_estimate;
	routine->amoptions = pfo_parse_options;
	routine->amproperty = pfo_property;
	routine->amvalidate = pfo_validate;
	routine->ambeginscan = pfo_begin_scan;
	routine->amrescan = pfo_rescan;
	routine->amgettuple = pfo_get_tuple;
	routine->amendscan = pfo_end_scan;
	PG_RETURN_POINTER(routine);
}
