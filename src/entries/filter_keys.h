/*
 * What an entry stores of its row's filter columns. The inserting backend reduces each
 * value to numbers, its filter keys, so that workers run no code of the column's type.
 * Keys may be lossy: a scan tests its conditions again on each row that it returns.
 *
 * A scalar has one key. An array or a jsonb has a set of them, each below 2^32.
 */
#ifndef PFO_ENTRIES_FILTER_KEYS_H
#define PFO_ENTRIES_FILTER_KEYS_H

#include "pages/format.h"

/* Each of these two is a column's only key. */
#define PFO_FILTER_NULL 0
#define PFO_FILTER_UNKNOWN 1 /* the value has no keys here: it passes every condition */
#define PFO_FILTER_LEAST 2	 /* of the keys that stand for values */

#define PFO_FILTER_KEYS_MAX 254

/* The keys of one column of one row, in rising order and without repeats. */
typedef struct PfoFilterKeys
{
	int count;
	uint64 keys[PFO_FILTER_KEYS_MAX];
} PfoFilterKeys;

/*
 * Adds the keys of the next of an index's "columns" to an entry that lies in a
 * PfoEntryBuffer. Keys that it has no room for are stored as unknown.
 */
extern void pfo_entry_add_keys(PfoEntry *entry, int columns, const PfoFilterKeys *keys);

/* Filter columns count from 0. The entry has passed pfo_entry_check(). */
extern void pfo_entry_keys(const PfoEntry *entry, int column, PfoFilterKeys *keys);

/* Whether the keys of an entry of a sound size are safe to read. */
extern bool pfo_entry_keys_valid(const PfoEntry *entry, int columns);

#endif
