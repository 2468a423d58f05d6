/*
 * How hard a query is, by the turns at which its best entries came.
 */
#include "postgres.h"

#include "search/difficulty.h"
#include "snapshots/fitted.h"

#define LEADERS 16

void
pfo_difficulty_add(PfoDifficulty *difficulty, PfoSpread spread, const PfoBatch *batch,
				   double least)
{
	PfoHeap *leaders = &difficulty->leaders;
	uint32 turn = ++difficulty->visits;
	double worst = leaders->count == LEADERS ? -pfo_heap_least(leaders) : INFINITY;

	difficulty->spreads +=
		(double) spread.radius * spread.radius + (double) spread.blur * spread.blur;
	if (least >= worst)
		return;
	for (int i = 0; i < batch->room; i++)
	{
		PfoHeapItem item = {-batch->bounds[i], NULL, turn, 0};

		if (batch->bounds[i] >= worst || batch->bounds[i] < PFO_NO_BOUND)
			continue;
		difficulty->turns += turn;
		if (leaders->count < LEADERS)
			pfo_heap_push(leaders, item);
		else
		{
			difficulty->turns -= leaders->items[0].number;
			pfo_heap_replace(leaders, item);
		}
		if (leaders->count == LEADERS)
			worst = -pfo_heap_least(leaders);
	}
}

void
pfo_difficulty_add_l1(PfoDifficulty *difficulty, PfoSpread spread, double key,
					  const PfoBatch *batch)
{
	for (int i = 0; i < batch->room && batch->bounds[i] < INFINITY; i++)
	{
		difficulty->l1_squares += batch->bounds[i] * fabs(batch->bounds[i]);
		difficulty->squares += key + (double) spread.radius * spread.radius;
	}
}

/* The worst leader, in the units of the buckets' scores. */
static double
worst_score(const PfoDifficulty *difficulty)
{
	double bound = -pfo_heap_least(&difficulty->leaders);

	if (!(difficulty->l1_squares > 0))
		return bound;
	return bound * fabs(bound) * difficulty->squares / difficulty->l1_squares;
}

/* The root of the mean turn, which unlike the mean soon stops growing. */
double
pfo_difficulty_factor(const PfoDifficulty *difficulty)
{
	if (difficulty->leaders.count == 0)
		return 1;
	return Min(sqrt((double) difficulty->turns / (double) difficulty->leaders.count),
			   PFO_DIFFICULTY_MAX);
}

double
pfo_difficulty_clearance(const PfoDifficulty *difficulty, PfoMetric metric, double score)
{
	double squared = difficulty->spreads / Max(difficulty->visits, 1);
	double gap = score - worst_score(difficulty);

	if (difficulty->leaders.count < LEADERS || squared <= 0 || score == INFINITY)
		return INFINITY;
	if (metric == PFO_IP)
		return gap / sqrt(squared);
	return score > 0
			   ? (gap + (1 - PFO_RADIUS_SHARE) * squared) / sqrt(squared) / sqrt(score)
			   : INFINITY;
}
