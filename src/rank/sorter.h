/*
 * Sorts rows by their rank, in temporary files if need be.
 */
#ifndef PFO_RANK_SORTER_H
#define PFO_RANK_SORTER_H

#include "access/htup.h"

typedef struct PfoSorter PfoSorter;

typedef struct PfoSorted
{
	double place; /* what it is sorted by first: its rank, unless the row is late */
	double rank;
	ItemPointerData tid;
	HeapTuple tuple; /* or NULL. It is copied both ways */
} PfoSorted;

extern PfoSorter *pfo_sorter_begin(size_t memory);
extern void pfo_sorter_add(PfoSorter *sorter, PfoSorted row);

/* No row may be added after the first call. False at the end. */
extern bool pfo_sorter_next(PfoSorter *sorter, PfoSorted *row);

/* Removes its temporary files. */
extern void pfo_sorter_end(PfoSorter *sorter);

#endif
