/*
 * Checks the columns of a new index: one vector, and then filter columns.
 */
#include "postgres.h"

#include "access/genam.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "entries/columns.h"
#include "entries/conditions.h"
#include "index/am.h"

static Oid
type_of(Relation rel, int column)
{
	return TupleDescAttr(RelationGetDescr(rel), column)->atttypid;
}

static bool
has_vector_class(Relation rel, int column)
{
	return OidIsValid(index_getprocid(rel, (AttrNumber) (column + 1), PFO_DESCRIBE_PROC));
}

/* The default class of real[] serves filters too. */
static bool
has_filter_class(Relation rel, int column)
{
	return !has_vector_class(rel, column) ||
		   OidIsValid(get_opfamily_member(rel->rd_opfamily[column], ANYARRAYOID,
										  ANYARRAYOID, PFO_CONTAINS_STRATEGY));
}

static void
refuse_first_column(Relation rel)
{
	const char *type = format_type_be(type_of(rel, 0));

	for (int i = 1; i <= pfo_column_count(rel); i++)
		if (has_vector_class(rel, i))
			ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
					errmsg("the vector must be the first column of a pfo index"),
					errdetail("The first column is of type %s.", type),
					errhint("Move column %d to the front. The filter columns follow it "
							"in any order.",
							i + 1));
	ereport(
		ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
		errmsg("data type %s has no operator class for the vector of a pfo index", type),
		errhint("The first column must be a pfovec, a pfosparse or a real[]. For the "
				"types of pgvector, first run CREATE EXTENSION pfo_vector."));
}

static void
check_filter_column(Relation rel, int column)
{
	if (!has_filter_class(rel, column))
		ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				errmsg("a pfo index can have only one vector column"),
				errdetail("Column %d is a vector too.", column + 1),
				errhint("Create an index for each vector."));
	if (!OidIsValid(pfo_column_type(rel, column - 1).type))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("data type %s has no operator class for a filter column of a pfo "
					   "index",
					   format_type_be(type_of(rel, column))),
				errdetail("A filter column holds integers, real, float8, numeric, date, "
						  "timestamp, timestamptz, boolean, text, varchar, uuid or an "
						  "enum, arrays of one of these, or jsonb."),
				errhint("Index an expression of one of those types and use it in the "
						"query, or leave column %d out: its conditions are then tested "
						"on the rows.",
						column + 1));
}

const PfoOpclass *
pfo_check_columns(Relation rel)
{
	if (IndexRelationGetNumberOfAttributes(rel) > pfo_column_count(rel) + 1)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("access method \"pfo\" does not support included columns"),
				errhint("To filter by a column, list it after the vector: USING pfo "
						"(vec, tenant_id)."));
	if (pfo_is_filter_class(rel->rd_opcintype[0]))
		refuse_first_column(rel);
	for (int i = 1; i <= pfo_column_count(rel); i++)
		check_filter_column(rel, i);
	return pfo_opclass(rel);
}

/* The handler claims INCLUDE only to refuse it with a hint. */
bool
pfo_property(Oid index, int column, IndexAMProperty property, const char *name,
			 bool *result, bool *null)
{
	if (property != AMPROP_CAN_INCLUDE || OidIsValid(index))
		return false;
	*result = false;
	return true;
}
