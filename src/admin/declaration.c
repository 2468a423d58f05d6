/*
 * Checks that the catalog declares a function as this library implements it.
 */
#include "postgres.h"

#include "nodes/execnodes.h"
#include "utils/lsyscache.h"

#include "admin/declaration.h"

static void
report_outdated(FunctionCallInfo fcinfo)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("function %s is declared by another release of pfo than the library's",
				   get_func_name(fcinfo->flinfo->fn_oid)),
			errhint("Run ALTER EXTENSION pfo UPDATE in this database."));
}

void
pfo_require_arguments(FunctionCallInfo fcinfo, int count)
{
	if (PG_NARGS() != count)
		report_outdated(fcinfo);
}

void
pfo_require_columns(FunctionCallInfo fcinfo, int count)
{
	if (((ReturnSetInfo *) fcinfo->resultinfo)->setDesc->natts != count)
		report_outdated(fcinfo);
}
