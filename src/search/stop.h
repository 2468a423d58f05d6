/*
 * When a search stops: how many buckets it visits, and how far below an estimate it puts
 * a bound.
 *
 * Calibration gives each snapshot the probes that an easy query needs. An IVF search then
 * tells hard queries from easy ones while it runs. If its best entries came from the
 * first few buckets, later ones will add little. If they are spread over all that it has
 * visited, more are still to come: that is its difficulty. A query that is unlike the
 * rows can pass that test and still miss much, since many buckets are about as far from
 * it as the first. Its clearance shows that.
 */
#ifndef PFO_SEARCH_STOP_H
#define PFO_SEARCH_STOP_H

#include "core/rabitq.h"
#include "search/view.h"

/* The buckets that hold nearly all of the 10 nearest entries, and of the 100 nearest. */
typedef struct PfoProbes
{
	double at_10;
	double at_100;
	double clearance; /* that most rows reach by the first of those, or 0 */
} PfoProbes;

/* What calibration found. Format 1 has it in the snapshot, and later ones in the list. */
extern PfoProbes pfo_viewed_probes(const PfoViewed *viewed);

/* How many buckets that many rows need. */
extern double pfo_probes_for(PfoProbes probes, double depth);

/* Applies the request's probes or effort to what the first rows need. */
extern double pfo_first_probes(const PfoCursor *cursor, double needed);

/* The same for what is needed at the cursor's depth. */
extern double pfo_probe_budget(const PfoCursor *cursor, double needed, double first);

/* Sets the cursor's deviations, given the most first probes that a snapshot needs. */
extern void pfo_choose_deviations(PfoCursor *cursor, double usual_probes);

/* The most by which its difficulty multiplies a query's probes. */
#define PFO_DIFFICULTY_MAX 12

/* What an IVF search has seen so far. All zeros is one that has visited nothing. */
typedef struct PfoVisits
{
	int64 buckets;
	double members; /* of those buckets */
	double matches; /* those of the members that pass the filter */
	double first;	/* the scores of the first bucket, and of the next to be visited */
	double next;
	double spreads; /* the buckets' squared radii, summed */

	/* The best entries so far, the worst on top, each with its bucket's place in turn. */
	PfoHeap leaders;
	uint32 scored;
	uint64 turns; /* those places, summed */

	/* Under L1 distance, the members' squared distances: by that, and Euclidean. */
	double l1_squares;
	double squares;
} PfoVisits;

/* Takes note of the bounds in the next bucket, whose centroid has that key. */
extern void pfo_visits_add(PfoVisits *visits, PfoMetric metric, PfoSpread spread,
						   double key, const PfoBatch *batch);

/* What to multiply the probes by, for the query's difficulty and for its filter. */
extern double pfo_visits_factor(const PfoVisits *visits, const PfoCursor *cursor);

/*
 * How far a usual member of a bucket with that score lies beyond the best entries so far,
 * in units that go with the deviation among its members. Infinite if unknown.
 */
extern double pfo_clearance(const PfoVisits *visits, PfoMetric metric, double score);

/*
 * Given the factor by which a lack of clearance has stretched the budget so far, and the
 * clearance that calibration found: the next factor, or the same one if that will do.
 */
extern double pfo_next_stretch(const PfoVisits *visits, const PfoCursor *cursor,
							   double calibrated, double factor);

#endif
