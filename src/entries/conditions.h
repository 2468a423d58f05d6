/*
 * The conditions that the classes of filter columns serve, and the filter for each.
 */
#ifndef PFO_ENTRIES_CONDITIONS_H
#define PFO_ENTRIES_CONDITIONS_H

#include "access/skey.h"
#include "utils/relcache.h"

#include "entries/filter.h"

/* These follow the strategies of the vectors' classes, in types/opclass.h. */
typedef enum PfoFilterStrategy
{
	PFO_LESS_STRATEGY = 3,
	PFO_AT_MOST_STRATEGY,
	PFO_EQUAL_STRATEGY,
	PFO_AT_LEAST_STRATEGY,
	PFO_GREATER_STRATEGY,
	PFO_OVERLAPS_STRATEGY,
	PFO_CONTAINS_STRATEGY
} PfoFilterStrategy;

/*
 * The filter for a scan key, flagged as the executor flags them, in the current memory
 * context. NULL passes everything, and is the answer for any key on the vector, and for a
 * comparison on a column whose collation has changed.
 */
extern PfoFilter *pfo_condition_filter(Relation index, const ScanKeyData *key);

#endif
