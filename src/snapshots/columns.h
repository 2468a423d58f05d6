/*
 * A snapshot's filter columns. Each lists the snapshot's rows in the order of their keys,
 * so that any range of keys is one stretch of postings, found by two searches.
 */
#ifndef PFO_SNAPSHOTS_COLUMNS_H
#define PFO_SNAPSHOTS_COLUMNS_H

#include "entries/filter.h"
#include "snapshots/pair_sort.h"
#include "snapshots/snapshot_writer.h"

/* Writes the section, from the rows that the writer has been given. */
extern void pfo_columns_write(PfoSnapshotWriter *writer);

/*
 * The postings between two checkpoints. A checkpoint has a bit for each row, so one for
 * each eighth of the rows costs a byte for each posting.
 */
static inline uint32
pfo_checkpoint_step(uint32 rows)
{
	return Max(rows / 8, 1024);
}

/* The words of a bitmap with a bit for each row, from the lowest bit of each word up. */
static inline size_t
pfo_bitmap_words(uint32 rows)
{
	return ((size_t) rows + 63) / 64;
}

/* An open column. Each function below returns false if the pages have been reused. */
typedef struct PfoColumn
{
	const PfoIndex *index;
	PfoSnapshot *snapshot;
	uint32 rows;
	PfoStoredColumn stored;
	PfoHeldPage *held; /* while it reads in place, or NULL */
} PfoColumn;

extern bool pfo_column_open(const PfoIndex *index, const PfoEncoding *encoding,
							PfoSnapshot *snapshot, int number, PfoColumn *column);

/*
 * Sets the bits of the rows that have a key in one of the ranges. Those are in rising
 * order, and no row has two keys in one of them.
 */
extern bool pfo_column_mark(const PfoColumn *column, const PfoKeyRange *ranges, int count,
							uint64 *bitmap);

/*
 * Puts each posting into a sort, as the pair (row * INDEX_MAX_KEYS + "number", key). That
 * brings the keys back into the order of the rows.
 */
extern bool pfo_column_invert(const PfoColumn *column, int number, PfoPairSort *sort);

/* Checks that the checkpoints agree with the postings. */
extern bool pfo_column_check(const PfoColumn *column);

#endif
