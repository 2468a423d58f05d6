/*
 * The budget of probes, and the two signs by which a query widens its own.
 */
#include "postgres.h"

#include "search/stop.h"
#include "snapshots/fitted.h"

/* Standard deviations between an estimate and its bound, at the usual effort. */
#define CODE_DEVIATIONS 2.6
#define SKETCH_DEVIATIONS 2.3
#define DEVIATIONS_PER_DOUBLING 0.3
#define EXHAUSTIVE_CODE_DEVIATIONS 4.5
#define EXHAUSTIVE_SKETCH_DEVIATIONS 6.0

/* The best entries that difficulty and clearance go by. */
#define LEADERS 16

/*
 * Under a filter the nearest matches lie farther off, in more buckets, and a centroid
 * says less of a few members than of them all. The probes grow by the first of these, and
 * by the second times the square of the share of members that do not match.
 */
#define FILTERED_EFFORT 1.15
#define THINNED_EFFORT 0.65

/* The most by which a lack of clearance multiplies the visits, and the steps to there. */
#define STRETCH_MAX 6
#define STRETCH_BUCKETS 100 /* it may always go on to this many */
#define STRETCH_STEP 1.125

/* The clearance needed goes as this power of the share of a bucket that matches. */
#define THINNED_CLEARANCE 0.2

/* And as this power of the first bucket's score, past that many squared radii. */
#define REMOTE_CLEARANCE 0.2
#define REMOTE 1.4

PfoProbes
pfo_viewed_probes(const PfoViewed *viewed)
{
	const PfoStreamInfo *listed = &viewed->listed;
	const PfoSnapshotHeader *header = viewed->snapshot->header;

	if (listed->probes_10 > 0)
		return (PfoProbes){listed->probes_10, Max(listed->probes_100, listed->probes_10),
						   listed->clearance};
	return (PfoProbes){header->probes_10, header->probes_100};
}

double
pfo_probes_for(PfoProbes probes, double depth)
{
	double at_10 = Max(probes.at_10, 1);
	double at_100 = Max(probes.at_100, 1);
	double growth;

	if (depth <= PFO_FIRST_DEPTH)
		return at_10;
	growth = log10(at_100 / at_10);
	if (depth <= 100)
		return at_10 * pow(depth / 10, growth);

	/* Far neighbours spread more than near ones, so the curve steepens. */
	return Max(at_100 * pow(depth / 100, Min(1, Max(growth, 0.5) + 0.1)), depth / 10);
}

double
pfo_first_probes(const PfoCursor *cursor, double needed)
{
	return cursor->probes > 0 ? cursor->probes : needed * cursor->request->effort;
}

double
pfo_probe_budget(const PfoCursor *cursor, double needed, double first)
{
	return cursor->exhaustive ? INFINITY
							  : pfo_first_probes(cursor, first) * (needed / first);
}

/* More probes ask for more recall, which tight bounds would throw away again. */
void
pfo_choose_deviations(PfoCursor *cursor, double usual_probes)
{
	double effort =
		cursor->probes > 0 ? cursor->probes / usual_probes : cursor->request->effort;
	double extra = DEVIATIONS_PER_DOUBLING * Max(log2(effort), -1);

	/* With no snapshot to compare with, a count of probes says nothing about effort. */
	if (usual_probes == 0)
		extra = cursor->probes > 0 ? 1 : Max(extra, 0) + 0.5;
	cursor->code_deviations =
		cursor->exhaustive ? EXHAUSTIVE_CODE_DEVIATIONS
						   : Min(CODE_DEVIATIONS + extra, EXHAUSTIVE_CODE_DEVIATIONS);
	cursor->sketch_deviations =
		cursor->exhaustive ? EXHAUSTIVE_SKETCH_DEVIATIONS : SKETCH_DEVIATIONS + extra;
}

/* The running bound: only entries below it can become leaders. */
static double
worst_leader(const PfoVisits *visits)
{
	return visits->leaders.count == LEADERS ? -pfo_heap_least(&visits->leaders)
											: INFINITY;
}

static void
add_leaders(PfoVisits *visits, const PfoBatch *batch)
{
	PfoHeap *leaders = &visits->leaders;
	uint8 places[PFO_POOL_BATCH];
	int count =
		pfo_kernels->below(batch->bounds, batch->room, worst_leader(visits), places);

	for (int i = 0; i < count; i++)
	{
		double bound = batch->bounds[places[i]];
		PfoHeapItem item = {-bound, NULL, visits->scored};

		if (bound >= worst_leader(visits) || bound < PFO_NO_BOUND)
			continue;
		visits->turns += visits->scored;
		if (leaders->count < LEADERS)
			pfo_heap_push(leaders, item);
		else
		{
			visits->turns -= leaders->items[0].number;
			pfo_heap_replace(leaders, item);
		}
	}
}

void
pfo_visits_add(PfoVisits *visits, PfoMetric metric, PfoSpread spread, double key,
			   const PfoBatch *batch)
{
	double squared_radius = (double) spread.radius * spread.radius;

	visits->scored++;
	visits->spreads += squared_radius + (double) spread.max_error * spread.max_error;
	if (batch->least < worst_leader(visits))
		add_leaders(visits, batch);
	for (int i = 0; metric == PFO_L1 && i < batch->room; i++)
		if (batch->bounds[i] < INFINITY)
		{
			visits->l1_squares += batch->bounds[i] * fabs(batch->bounds[i]);
			visits->squares += key + squared_radius;
		}
}

static double
matching_share(const PfoVisits *visits)
{
	return visits->matches / Max(visits->members, 1);
}

/*
 * The difficulty is the square root of the mean position, in visit order, of the buckets
 * that gave the leaders. Unlike that mean, its root soon stops growing.
 */
double
pfo_visits_factor(const PfoVisits *visits, const PfoCursor *cursor)
{
	double leaders = (double) visits->leaders.count;
	double difficulty =
		leaders > 0 ? Min(sqrt((double) visits->turns / leaders), PFO_DIFFICULTY_MAX) : 1;
	double thinned = 1 - matching_share(visits);

	if (cursor->request->stop_rule == PFO_STOP_AT_FIRST_PROBES)
		return 1;
	if (!pfo_request_is_filtered(cursor->request))
		return difficulty;
	return difficulty * (FILTERED_EFFORT + THINNED_EFFORT * thinned * thinned);
}

/* The worst leader's bound in the units of the buckets' scores, which are Euclidean. */
static double
worst_score(const PfoVisits *visits)
{
	double bound = worst_leader(visits);

	if (!(visits->l1_squares > 0))
		return bound;
	return bound * fabs(bound) * visits->squares / visits->l1_squares;
}

double
pfo_clearance(const PfoVisits *visits, PfoMetric metric, double score)
{
	double squared = visits->spreads / Max(visits->scored, 1);
	double gap = score - worst_score(visits);

	if (visits->leaders.count < LEADERS || squared <= 0 || score == INFINITY)
		return INFINITY;
	if (metric == PFO_IP)
		return gap / sqrt(squared);
	return score > 0
			   ? (gap + (1 - PFO_RADIUS_SHARE) * squared) / sqrt(squared) / sqrt(score)
			   : INFINITY;
}

/*
 * A bucket with few matches seldom holds one far nearer than the rest. A query far from
 * all buckets has many more of them at each distance.
 */
static double
clearance_needed(const PfoVisits *visits, PfoMetric metric, double calibrated)
{
	double spread = visits->spreads / Max(visits->scored, 1);

	if (metric != PFO_IP && spread > 0)
		calibrated *= pow(Max(visits->first / spread / REMOTE, 1), REMOTE_CLEARANCE);
	return calibrated * pow(matching_share(visits), THINNED_CLEARANCE);
}

double
pfo_next_stretch(const PfoVisits *visits, const PfoCursor *cursor, double calibrated,
				 double factor)
{
	PfoMetric metric = cursor->encoding->metric;
	double effort = cursor->request->effort;
	double score;

	if (cursor->probes > 0 || cursor->request->stop_rule != PFO_STOP_ADAPTIVELY ||
		!(calibrated > 0) || visits->next == INFINITY ||
		(factor >= STRETCH_MAX && visits->buckets >= STRETCH_BUCKETS))
		return factor;

	/*
	 * It asks whether a search at an effort of 1 would go on. Scores grow about as the
	 * logarithm of the position, which tells what that one would have reached by now.
	 */
	score = visits->next - (visits->next - visits->first) * log(effort) /
							   log(Max((double) visits->buckets + 1, effort));
	return pfo_clearance(visits, metric, score) <
				   clearance_needed(visits, metric, calibrated)
			   ? factor * STRETCH_STEP
			   : factor;
}
