/*
 * Tells hard queries from easy ones while they run. If the best entries so far
 * came from the first few buckets, later ones will add little. If they are
 * spread over all the buckets visited, more are still to come.
 *
 * A query that is unlike the rows can pass that test and still miss much, since many
 * buckets are about as far from it as the first. Its clearance shows that.
 */
#ifndef PFO_SEARCH_DIFFICULTY_H
#define PFO_SEARCH_DIFFICULTY_H

#include "search/search.h"

/* The most by which a query's probes are multiplied. */
#define PFO_DIFFICULTY_MAX 12

/* All zeros is a search that has visited nothing. */
typedef struct PfoDifficulty
{
	PfoHeap leaders; /* the worst first, each with the turn of its bucket */
	uint32 visits;
	uint64 turns;	/* summed over the leaders */
	double spreads; /* squared radii, summed over the visits */

	/* Under L1 distance, the members' squared distances: by that, and Euclidean. */
	double l1_squares;
	double squares;
} PfoDifficulty;

/* Takes note of the next bucket visited. "least" is the least of its bounds. */
extern void pfo_difficulty_add(PfoDifficulty *difficulty, PfoSpread spread,
							   const PfoBatch *batch, double least);

/* Under L1 distance, also this. "key" is that of the bucket's mean. */
extern void pfo_difficulty_add_l1(PfoDifficulty *difficulty, PfoSpread spread, double key,
								  const PfoBatch *batch);

/* What to multiply the probes by: from 1 to PFO_DIFFICULTY_MAX. */
extern double pfo_difficulty_factor(const PfoDifficulty *difficulty);

/*
 * How far a usual member of a bucket with that score lies beyond the best entries so
 * far, in units that go with the deviation among its members. Infinite if unknown.
 */
extern double pfo_difficulty_clearance(const PfoDifficulty *difficulty, PfoMetric metric,
									   double score);

#endif
