/*
 * The filter columns of an index: all that follow its vector.
 */
#ifndef PFO_ENTRIES_COLUMNS_H
#define PFO_ENTRIES_COLUMNS_H

#include "utils/rel.h"

#include "entries/filter_keys.h"

typedef struct PfoColumnType
{
	Oid type;	/* JSONBOID, or what pfo_scalar_type() gives for it or for its elements */
	bool array; /* it holds arrays of that type */
	Oid collation;
} PfoColumnType;

static inline int
pfo_column_count(Relation index)
{
	return IndexRelationGetNumberOfKeyAttributes(index) - 1;
}

/* Filter columns count from 0. The type is InvalidOid if no index can filter by it. */
extern PfoColumnType pfo_column_type(Relation index, int column);

/* The values are those of all the index's columns. */
extern void pfo_column_keys(Relation index, int column, const Datum *values,
							const bool *nulls, PfoFilterKeys *keys);

/*
 * Adds a row's keys to its entry, which lies in a PfoEntryBuffer. Like the function
 * above, it leaves memory in the current context.
 */
extern void pfo_entry_add_columns(Relation index, const Datum *values, const bool *nulls,
								  PfoEntry *entry);

#endif
