/*
 * A keyed snapshot as a source: the steps that LSH and inverted lists share. Each
 * loses the source if the snapshot's pages have been reused.
 */
#ifndef PFO_SEARCH_SOURCES_KEYED_H
#define PFO_SEARCH_SOURCES_KEYED_H

#include "search/sources/accumulators.h"
#include "search/sources/snapshot.h"
#include "snapshots/keyed.h"

typedef struct PfoKeyedSource
{
	PfoSnapshotSource base;
	PfoAccumulators sums;
	int64 lookups;
	int64 estimates;
	uint32 swept;	   /* rows */
	double visited;	   /* buckets, each by the share of its postings that match */
	int64 passed_over; /* postings of rows that do not match */
} PfoKeyedSource;

/* What is left of a slot's postings. */
typedef struct PfoPostings
{
	uint64 first;
	uint64 end;
	uint16 weight; /* that the first one's drop starts from */
} PfoPostings;

/* Adds a zeroed source of that size, which starts with a PfoKeyedSource. */
extern void *pfo_keyed_source(PfoCursor *cursor, PfoViewed *viewed,
							  const PfoSourceOps *ops, size_t size);

/* False if the slot is empty, or the source is lost. */
extern bool pfo_keyed_look_up(PfoCursor *cursor, PfoKeyedSource *keyed, uint64 key,
							  PfoPostings *found);

/* Takes up to PFO_TERM_BUCKET postings, with room in the sums. Returns how many. */
extern int pfo_keyed_take(PfoCursor *cursor, PfoKeyedSource *keyed, PfoPostings *postings,
						  PfoPosting *out);

/* Offers up to PFO_TERM_BUCKET entries that have an accumulator. */
extern void pfo_keyed_estimate(PfoCursor *cursor, PfoKeyedSource *keyed,
							   PfoAccumulator *const *met, int count);

/* Offers the next few matches that have not been estimated. False at the end. */
extern bool pfo_keyed_sweep(PfoCursor *cursor, PfoKeyedSource *keyed);
extern void pfo_keyed_sweep_all(PfoCursor *cursor, PfoKeyedSource *keyed);

/* Counts a bucket, of whose postings so many matched. */
extern void pfo_keyed_count_visit(PfoCursor *cursor, PfoKeyedSource *keyed, int matched,
								  int taken);

/* Whether a sweep may take the place of probes. */
static inline bool
pfo_keyed_may_sweep(const PfoCursor *cursor)
{
	return cursor->request->stop_rule != PFO_STOP_AT_FIRST_PROBES;
}

/*
 * Sweeps if that is cheaper than the budget of probes: if those come to that share of the
 * buckets, or if the matches are few. True if nothing is left to probe.
 */
extern bool pfo_keyed_sweep_if_cheaper(PfoCursor *cursor, PfoKeyedSource *keyed,
									   double budget, double share);

#endif
