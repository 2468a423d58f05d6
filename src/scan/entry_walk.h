/*
 * Lists the TIDs of an index's entries, in no order and in little memory.
 */
#ifndef PFO_SCAN_ENTRY_WALK_H
#define PFO_SCAN_ENTRY_WALK_H

#include "search/search.h"

typedef void (*PfoTidVisitor)(ItemPointerData tid, void *argument);

/*
 * Calls back for each entry that the filter and the TIDs pass. If a flush or a merge
 * overtakes the walk, some come more than once.
 */
extern void pfo_walk_entries(const PfoIndex *index, const PfoFilter *filter,
							 const PfoTidSet *tids, PfoTidVisitor visitor,
							 void *argument);

#endif
