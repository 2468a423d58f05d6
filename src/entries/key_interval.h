/*
 * Where a value that a query compares a column with falls among that column's keys.
 */
#ifndef PFO_ENTRIES_KEY_INTERVAL_H
#define PFO_ENTRIES_KEY_INTERVAL_H

#include "entries/columns.h"

/*
 * Keys below the first stand for lesser values, and keys above the last for greater
 * ones. If the value falls between two keys, the last is just below the first.
 */
typedef struct PfoKeyInterval
{
	uint64 first;
	uint64 last;
	bool shared; /* the keys from first to last may stand for other values too */
} PfoKeyInterval;

/* The value's type may differ from the column's, as their operator allows. */
extern PfoKeyInterval pfo_key_interval(PfoColumnType column, Oid type, Datum value);

#endif
