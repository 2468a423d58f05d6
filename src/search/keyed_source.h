/*
 * A keyed snapshot as a source: the steps that dense and sparse searches share. Each
 * loses the source if the snapshot's pages have been reused.
 */
#ifndef PFO_SEARCH_KEYED_SOURCE_H
#define PFO_SEARCH_KEYED_SOURCE_H

#include "search/scores.h"
#include "search/snapshot_source.h"
#include "snapshots/keyed.h"

typedef struct PfoKeyedSource
{
	PfoSnapshotSource base;
	void *scratch;
	PfoScores scores;
	int64 lookups;
	int64 estimates;
	uint32 swept; /* rows */
} PfoKeyedSource;

/* What is left of a slot's postings. */
typedef struct PfoPostings
{
	uint64 first;
	uint64 end;
	uint16 weight; /* that the first one's drop starts from */
} PfoPostings;

/* Adds a zeroed source of that size, which starts with a PfoKeyedSource. */
extern void *pfo_keyed_source(PfoSearch *search, PfoSnapshot *snapshot,
							  const PfoSourceOps *ops, size_t size);

/* False if the slot is empty, or the source is lost. */
extern bool pfo_keyed_look_up(PfoSearch *search, PfoKeyedSource *keyed, uint64 key,
							  PfoPostings *found);

/* Takes up to PFO_TERM_BUCKET postings, with room in the scores. Returns how many. */
extern int pfo_keyed_take(PfoSearch *search, PfoKeyedSource *keyed, PfoPostings *postings,
						  PfoPosting *out);

/* Offers up to PFO_TERM_BUCKET entries that have a score. */
extern void pfo_keyed_estimate(PfoSearch *search, PfoKeyedSource *keyed,
							   PfoScore *const *met, int count);

/* Offers the next few matches that have not been estimated. False at the end. */
extern bool pfo_keyed_sweep(PfoSearch *search, PfoKeyedSource *keyed);

#endif
