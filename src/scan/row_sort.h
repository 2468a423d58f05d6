/*
 * The two sorts with which a scan finishes when a search would take too much memory.
 * The first puts TIDs in the table's order, and drops repeats. The second takes their
 * rows, and gives them out by distance. Both spill to temporary files.
 */
#ifndef PFO_SCAN_ROW_SORT_H
#define PFO_SCAN_ROW_SORT_H

#include "scan/rows.h"

typedef struct PfoRowSort PfoRowSort;

/* Rows go by their group first, and then by their distances. */
typedef enum PfoRowGroup
{
	PFO_GROUP_IN_TIME,
	PFO_GROUP_LATE,
	PFO_GROUP_NAN,
	PFO_GROUP_NULL
} PfoRowGroup;

/* Each of the two may take that many bytes. */
extern PfoRowSort *pfo_row_sort_begin(int distances, size_t memory);

/* Adds a TID, or makes sure that it does not come out however often it is added. */
extern void pfo_row_sort_add_tid(ItemPointerData tid, void *sort);
extern void pfo_row_sort_bar_tid(ItemPointerData tid, void *sort);

/* No TID may be added after the first call. False at the end. */
extern bool pfo_row_sort_next_tid(PfoRowSort *sort, ItemPointer tid);

extern void pfo_row_sort_add(PfoRowSort *sort, const PfoRow *row, PfoRowGroup group);

/* No row may be added after the first call. NULL at the end. The caller frees the row. */
extern PfoRow *pfo_row_sort_next(PfoRowSort *sort);

extern void pfo_row_sort_end(PfoRowSort *sort);

#endif
