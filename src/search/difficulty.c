/*
 * How scattered a search's best entries are.
 */
#include "postgres.h"

#include "search/difficulty.h"

#define LEADERS 16

void
pfo_scatter_add(PfoScatter *scatter, const PfoBatch *batch, double least)
{
	PfoHeap *leaders = &scatter->leaders;
	uint32 turn = ++scatter->visits;
	double worst = leaders->count == LEADERS ? -pfo_heap_least(leaders) : INFINITY;

	if (least >= worst)
		return;
	for (int i = 0; i < batch->room; i++)
	{
		PfoHeapItem item = {-batch->bounds[i], NULL, turn, 0};

		if (batch->bounds[i] >= worst || batch->bounds[i] < PFO_NO_BOUND)
			continue;
		scatter->turns += turn;
		if (leaders->count < LEADERS)
			pfo_heap_push(leaders, item);
		else
		{
			scatter->turns -= leaders->items[0].number;
			pfo_heap_replace(leaders, item);
		}
		if (leaders->count == LEADERS)
			worst = -pfo_heap_least(leaders);
	}
}

/* The root of the mean turn, which unlike the mean soon stops growing. */
double
pfo_scatter_factor(const PfoScatter *scatter)
{
	if (scatter->leaders.count == 0)
		return 1;
	return Min(sqrt((double) scatter->turns / (double) scatter->leaders.count),
			   PFO_SCATTER_MAX);
}
