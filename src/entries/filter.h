/*
 * A filter: a query's conditions on the filter columns, as conditions on their keys.
 * It passes every entry whose row meets the conditions, and perhaps a few more.
 */
#ifndef PFO_ENTRIES_FILTER_H
#define PFO_ENTRIES_FILTER_H

#include "nodes/pg_list.h"

#include "entries/filter_keys.h"

typedef enum PfoFilterKind
{
	PFO_FILTER_ALL_OF, /* with no parts, it passes everything */
	PFO_FILTER_ANY_OF, /* with no parts, nothing */
	PFO_FILTER_RANGES, /* the column has a key in one of the ranges, or is unknown */
	PFO_FILTER_NOT_NULL
} PfoFilterKind;

/* Both ends are included. On a column that holds sets, they must be equal. */
typedef struct PfoKeyRange
{
	uint64 least;
	uint64 most;
} PfoKeyRange;

typedef struct PfoFilter
{
	PfoFilterKind kind;
	List *parts;
	int column; /* among the filter columns, from 0 */
	int range_count;
	PfoKeyRange *ranges; /* in rising order, and apart */
} PfoFilter;

/* NULL, as a filter or as a part, passes everything. */
extern PfoFilter *pfo_filter_all_of(List *parts);
extern PfoFilter *pfo_filter_any_of(List *parts);

/* The ranges may overlap, be empty and come in any order. The filter keeps the array. */
extern PfoFilter *pfo_filter_ranges(int column, PfoKeyRange *ranges, int count);
extern PfoFilter *pfo_filter_not_null(int column);

/* For a filter of ranges. */
extern bool pfo_filter_passes_key(const PfoFilter *filter, uint64 key);

extern bool pfo_filter_passes(const PfoFilter *filter, const PfoEntry *entry);

#endif
