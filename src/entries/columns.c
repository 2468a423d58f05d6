/*
 * Finds the type of each filter column, and reduces a row's values to keys.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"

#include "entries/collations.h"
#include "entries/columns.h"
#include "entries/set_keys.h"

/* An array or a jsonb of more bytes is unknown, and is not even fetched from TOAST. */
#define SET_BYTES_MAX (256 * 1024)

/* The same for text under a collation that needs a sort key to compare it. */
#define COLLATED_BYTES_MAX (16 * 1024)

PfoColumnType
pfo_column_type(Relation index, int column)
{
	Oid type = index->rd_opcintype[column + 1];
	Oid collation = index->rd_indcollation[column + 1];
	Oid scalar;

	if (type == JSONBOID)
		return (PfoColumnType){JSONBOID, false, InvalidOid};
	if (IsPolymorphicType(type))
		type = TupleDescAttr(RelationGetDescr(index), column + 1)->atttypid;
	scalar = pfo_scalar_type(type);
	if (OidIsValid(scalar))
		return (PfoColumnType){scalar, false, collation};
	type = get_base_element_type(type);
	return (PfoColumnType){OidIsValid(type) ? pfo_scalar_type(type) : InvalidOid, true,
						   collation};
}

static bool
is_too_large(PfoColumnType column, Datum value)
{
	if (column.type == TEXTOID && toast_raw_datum_size(value) > COLLATED_BYTES_MAX &&
		!get_collation_isdeterministic(column.collation))
		return true;
	return (column.array || column.type == JSONBOID) &&
		   toast_raw_datum_size(value) > SET_BYTES_MAX;
}

/* False if they do not fit. */
static bool
find_keys(PfoColumnType column, Datum value, PfoFilterKeys *keys)
{
	if (is_too_large(column, value))
		return false;
	if (column.array)
		return pfo_array_keys(column.type, column.collation, value, keys);
	if (column.type == JSONBOID)
		return pfo_jsonb_keys(value, keys);
	keys->count = 1;
	keys->keys[0] = pfo_scalar_key(column.type, column.collation, value);
	return true;
}

void
pfo_column_keys(Relation index, int column, const Datum *values, const bool *nulls,
				PfoFilterKeys *keys)
{
	bool null = nulls[column + 1];

	if (!null && !pfo_column_is_outdated(index, column) &&
		find_keys(pfo_column_type(index, column), values[column + 1], keys))
		return;
	keys->count = 1;
	keys->keys[0] = null ? PFO_FILTER_NULL : PFO_FILTER_UNKNOWN;
}

void
pfo_entry_add_columns(Relation index, const Datum *values, const bool *nulls,
					  PfoEntry *entry)
{
	int count = pfo_column_count(index);
	PfoFilterKeys keys;

	for (int i = 0; i < count; i++)
	{
		pfo_column_keys(index, i, values, nulls, &keys);
		pfo_entry_add_keys(entry, count, &keys);
	}
}
