/*
 * Looks up the C symbol behind a function or a type.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "types/identify.h"

bool
pfo_function_is(Oid function, const char *symbol)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Datum source;
	bool null;
	bool same;

	if (!HeapTupleIsValid(tuple))
		return false;
	source = SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_prosrc, &null);
	same = ((Form_pg_proc) GETSTRUCT(tuple))->prolang == ClanguageId && !null &&
		   strcmp(TextDatumGetCString(source), symbol) == 0;
	ReleaseSysCache(tuple);
	return same;
}

bool
pfo_type_is(Oid type, const char *input_symbol)
{
	Oid input;
	Oid parameter;

	getTypeInputInfo(getBaseType(type), &input, &parameter);
	return pfo_function_is(input, input_symbol);
}
