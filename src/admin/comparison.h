/*
 * Compares an index's entries with its table's rows: each visible row has one entry,
 * with the row's filter keys.
 */
#ifndef PFO_ADMIN_COMPARISON_H
#define PFO_ADMIN_COMPARISON_H

#include "admin/target.h"

typedef struct PfoComparison PfoComparison;

extern PfoComparison *pfo_comparison_begin(const PfoTarget *target);

/* The entry has passed pfo_entry_check(). */
extern void pfo_comparison_add(PfoComparison *comparison, const PfoEntry *entry);

/*
 * Reads the table, in pfo_target_run(), and raises an error at the first difference.
 * Only while VACUUM is held off is an entry for an empty slot of the table one.
 */
extern void pfo_comparison_run(PfoComparison *comparison, Snapshot snapshot,
							   bool vacuum_held_off);
extern void pfo_comparison_end(PfoComparison *comparison);

#endif
