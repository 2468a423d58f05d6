/*
 * Checks the definition of an operator class, for amvalidate().
 */
#include "postgres.h"

#include "access/amvalidate.h"
#include "access/htup_details.h"
#include "catalog/pg_amop.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_type.h"
#include "parser/parse_coerce.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "entries/conditions.h"
#include "entries/scalar_keys.h"
#include "index/am.h"

/* Whether a type's keys can serve a strategy. */
static bool
keys_serve(Oid type, int strategy)
{
	switch (type)
	{
		case ANYARRAYOID:
			return strategy == PFO_OVERLAPS_STRATEGY || strategy == PFO_CONTAINS_STRATEGY;
		case JSONBOID:
			return strategy == PFO_CONTAINS_STRATEGY;
		case ANYENUMOID:
		case BOOLOID:
		case TEXTOID:
		case UUIDOID:
			return strategy == PFO_EQUAL_STRATEGY;
		default:
			return pfo_scalar_type(type) == type && strategy >= PFO_LESS_STRATEGY &&
				   strategy <= PFO_GREATER_STRATEGY;
	}
}

bool
pfo_is_filter_class(Oid type)
{
	return IsPolymorphicType(type) || type == JSONBOID || pfo_scalar_type(type) == type;
}

/* A scan reads the query as it reads the column's values. */
static bool
same_layout(Oid column, Oid query)
{
	Oid function;

	return find_coercion_pathway(column, query, COERCION_ASSIGNMENT, &function) ==
		   COERCION_PATH_RELABELTYPE;
}

static bool
operator_fits(const FormData_pg_amop *member)
{
	if (member->amopstrategy == PFO_DISTANCE_STRATEGY)
		return member->amoppurpose == AMOP_ORDER &&
			   same_layout(member->amoplefttype, member->amoprighttype) &&
			   opfamily_can_sort_type(member->amopsortfamily, FLOAT8OID) &&
			   check_amop_signature(member->amopopr, FLOAT8OID, member->amoplefttype,
									member->amoprighttype);
	return (member->amopstrategy == PFO_WITHIN_STRATEGY ||
			keys_serve(member->amoplefttype, member->amopstrategy)) &&
		   member->amoppurpose == AMOP_SEARCH &&
		   check_amop_signature(member->amopopr, BOOLOID, member->amoplefttype,
								member->amoprighttype);
}

static bool
complain(Form_pg_opclass opclass, const char *problem)
{
	ereport(INFO, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
			errmsg("operator class \"%s\" of access method pfo %s",
				   NameStr(opclass->opcname), problem));
	return false;
}

static bool
describes_vectors(Form_pg_opclass opclass)
{
	bool valid = true;
	Oid describe;

	if (!OidIsValid(get_opfamily_member(opclass->opcfamily, opclass->opcintype,
										opclass->opcintype, PFO_DISTANCE_STRATEGY)))
		valid = complain(opclass, "has no distance operator");
	describe = get_opfamily_proc(opclass->opcfamily, opclass->opcintype,
								 opclass->opcintype, PFO_DESCRIBE_PROC);
	if (!OidIsValid(describe) ||
		!check_amproc_signature(describe, INTERNALOID, true, 1, 1, INTERNALOID))
		valid = complain(opclass, "needs support function 1, from internal to internal");
	return valid;
}

bool
pfo_validate(Oid oid)
{
	HeapTuple tuple = SearchSysCache1(CLAOID, ObjectIdGetDatum(oid));
	Form_pg_opclass opclass;
	CatCList *operators;
	bool valid = true;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for operator class %u", oid);
	opclass = (Form_pg_opclass) GETSTRUCT(tuple);
	operators = SearchSysCacheList1(AMOPSTRATEGY, ObjectIdGetDatum(opclass->opcfamily));
	for (int i = 0; i < operators->n_members; i++)
	{
		Form_pg_amop member = (Form_pg_amop) GETSTRUCT(&operators->members[i]->tuple);

		if (!operator_fits(member))
			valid = complain(opclass, psprintf("cannot use operator %s as strategy %d",
											   format_operator(member->amopopr),
											   member->amopstrategy));
	}
	if (!pfo_is_filter_class(opclass->opcintype) && !describes_vectors(opclass))
		valid = false;
	ReleaseCatCacheList(operators);
	ReleaseSysCache(tuple);
	return valid;
}
