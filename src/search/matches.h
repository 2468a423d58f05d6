/*
 * The rows of one snapshot that pass a search's filter and are among its TIDs. A snapshot
 * is of bounded size, and is asked only once the search reaches it.
 */
#ifndef PFO_SEARCH_MATCHES_H
#define PFO_SEARCH_MATCHES_H

#include "search/tid_set.h"
#include "snapshots/columns.h"

typedef struct PfoMatches
{
	uint64 *bits;  /* for each row; NULL if the search has no filter, so that all match */
	uint32 ranked; /* how many of the ranked rows match */
} PfoMatches;

/* Both make a new bitmap, and return false if the pages have been reused. */
extern bool pfo_match_filter(const PfoIndex *index, const PfoEncoding *encoding,
							 PfoSnapshot *snapshot, const PfoFilter *filter,
							 PfoMatches *matches);

/* This one leaves those of the matches that are among the TIDs. */
extern bool pfo_match_tids(const PfoIndex *index, PfoSnapshot *snapshot,
						   const PfoTidSet *tids, PfoMatches *matches);

static inline bool
pfo_matches_row(const PfoMatches *matches, uint32 row)
{
	return !matches->bits || matches->bits[row / 64] >> row % 64 & 1;
}

/* The first match from a row on, or "end" if none comes before that. */
static inline uint32
pfo_next_match(const PfoMatches *matches, uint32 row, uint32 end)
{
	while (matches->bits && row < end)
	{
		uint64 word = matches->bits[row / 64] >> row % 64;

		if (word != 0)
			return Min(row + __builtin_ctzll(word), end);
		if ((row | 63) >= end - 1)
			return end;
		row = (row | 63) + 1;
	}
	return Min(row, end);
}

#endif
