/*
 * The rows that meet the condition that a caller of pfo_recall() or pfo_tune() gave.
 * They are found beforehand, so that the caller's code never runs while the table's
 * owner is the current user.
 */
#ifndef PFO_ADMIN_SUBSET_H
#define PFO_ADMIN_SUBSET_H

#include "admin/target.h"
#include "entries/filter.h"

typedef struct PfoSubset
{
	PfoFilter *filter; /* what the index can serve of the condition */
	size_t count;
	ItemPointerData *tids; /* of the versions that the MVCC snapshot sees, in order */
} PfoSubset;

/* The condition may call the table by the name given. Call this as the caller. */
extern PfoSubset *pfo_subset_find(const PfoTarget *target, Snapshot snapshot,
								  const char *table, const char *condition);

extern bool pfo_subset_has(const PfoSubset *subset, TupleTableSlot *row);

#endif
