/*
 * Tells hard queries from easy ones while they run. If the best entries so far
 * came from the first few buckets, later ones will add little. If they are
 * spread over all the buckets visited, more are still to come.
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
	uint64 turns; /* summed over the leaders */
} PfoDifficulty;

/* Takes note of the next bucket visited. "least" is the least of its bounds. */
extern void pfo_difficulty_add(PfoDifficulty *difficulty, const PfoBatch *batch,
							   double least);

/* What to multiply the probes by: from 1 to PFO_DIFFICULTY_MAX. */
extern double pfo_difficulty_factor(const PfoDifficulty *difficulty);

#endif
