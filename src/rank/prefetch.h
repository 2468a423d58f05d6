/*
 * Starts loading several heap rows at once, from disk or into the CPU's cache.
 */
#ifndef PFO_RANK_PREFETCH_H
#define PFO_RANK_PREFETCH_H

#include "storage/itemptr.h"
#include "utils/relcache.h"

/* The most rows at a time. */
#define PFO_READ_AHEAD 32

/* Where a row lay in shared buffers. It is only good for choosing what to prefetch. */
typedef struct PfoRowHint
{
	const char *bytes;
	size_t size; /* 0 if it is not known */
} PfoRowHint;

/* Reads the rows' missing pages together, and starts loading the start of each row. */
extern void pfo_prefetch_rows(Relation heap, const ItemPointerData *tids, int count,
							  PfoRowHint *hints);

/* Starts loading the rest of a row that is soon to be read, if that place has one. */
extern void pfo_prefetch_row(const PfoRowHint *hints, int count, int place);

#endif
