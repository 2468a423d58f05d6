/*
 * Reads a snapshot's entries back, whole and in the order of their rows.
 */
#ifndef PFO_SNAPSHOTS_ENTRY_READER_H
#define PFO_SNAPSHOTS_ENTRY_READER_H

#include "snapshots/snapshot.h"

typedef void (*PfoRowVisitor)(const PfoEntry *entry, uint32 row, BlockNumber block,
							  void *argument);

/*
 * Calls back for each entry that is not dead. "memory" is for putting the filter keys
 * back in order. False if the pages have been reused.
 */
extern bool pfo_snapshot_visit(const PfoIndex *index, const PfoEncoding *encoding,
							   PfoSnapshot *snapshot, size_t memory,
							   PfoRowVisitor visitor, void *argument);

/* Checks all that leads to the entries: the directory, and the filter columns. */
extern bool pfo_snapshot_check(const PfoIndex *index, const PfoEncoding *encoding,
							   PfoSnapshot *snapshot);

#endif
