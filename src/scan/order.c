/*
 * The order in which a scan returns rows.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "scan/cut.h"
#include "scan/order.h"

/* The depth grows in steps of this much, which keeps it ahead of need. */
#define DEPTH_STEP 1.1

/* Rows that keep their detoasted value while they wait, for the executor to use. */
#define VALUES_KEPT 64

static int
distance_count(const PfoOrder *order)
{
	return order->rows->scan->numberOfOrderBys;
}

/* A number that orders rows as a sort on their distance would. */
static double
rank_of(const PfoOrder *order, const PfoRow *row)
{
	double distance = distance_count(order) > 0 ? row->distances[0] : 0;

	if (row->null)
		return PFO_KEY_NULL;
	if (order->search.blind || isnan(distance))
		return PFO_KEY_ZERO;
	return Min(distance, 2 * PFO_KEY_FAR);
}

/* The same place in the order, among the search's keys. */
static double
key_of(const PfoOrder *order, double rank)
{
	const PfoSearch *search = &order->search;

	return rank >= PFO_KEY_FAR ? rank
							   : search->encoding->family->key(&search->query, rank);
}

static bool
is_late(const PfoOrder *order, double rank)
{
	return order->any_given && rank < order->last;
}

static void
consider(PfoOrder *order, ItemPointerData tid)
{
	PfoHeapItem item = {0};
	bool late;

	if (tid.ip_posid != InvalidOffsetNumber)
	{
		/* A TID can come twice after a new cut, and once for each vector of its row. */
		if (pfo_met_has(order->met, &tid))
		{
			order->repeats++;
			return;
		}
		item.pointer = pfo_rows_read(order->rows, tid,
									 order->ready.count + order->late.count < VALUES_KEPT,
									 &order->search.counters);
	}
	if (!item.pointer)
	{
		order->used++;
		return;
	}
	pfo_met_add(order->met, &tid);
	item.key = rank_of(order, item.pointer);
	late = is_late(order, item.key);
	order->search.counters.late_rows += late;
	if (!late || order->late_rows == PFO_LATE_NOW)
	{
		pfo_heap_push(&order->ready, item);
		return;
	}
	order->used++;
	if (order->late_rows == PFO_LATE_LAST)
		pfo_heap_push(&order->late, item);
	else
		pfo_row_free(item.pointer);
}

/*
 * Takes several candidates before they are due, so that the loads of their heap
 * rows overlap. That pays for the first rows, and again once a scan goes deep.
 */
static void
read_ahead(PfoOrder *order)
{
	PfoSearch *search = &order->search;
	ItemPointerData tids[PFO_READ_AHEAD];

	if (order->ahead_count > 0 ||
		(order->has_read_ahead && order->used < 2 * PFO_READ_AHEAD))
		return;
	order->has_read_ahead = true;
	while (order->ahead_count < PFO_READ_AHEAD &&
		   pfo_search_next(search, Min(order->cutoff, search->floor),
						   &order->ahead[order->ahead_count]))
	{
		tids[order->ahead_count] = order->ahead[order->ahead_count].tid;
		order->ahead_count++;
	}
	pfo_prefetch_rows(order->rows->scan->heapRelation, tids, order->ahead_count,
					  order->rows->rejects);
}

static bool
take_from_ahead(PfoOrder *order, double limit, PfoCandidate *candidate)
{
	for (int i = 0; i < order->ahead_count; i++)
		if (order->ahead[i].bound < limit)
		{
			*candidate = order->ahead[i];
			order->ahead_count--;
			memmove(&order->ahead[i], &order->ahead[i + 1],
					(order->ahead_count - i) * sizeof(PfoCandidate));
			return true;
		}
	return false;
}

/* Leaves to the search what the order does not need itself. */
static void
share_memory(PfoOrder *order)
{
	size_t own = pfo_met_bytes(order->met) + pfo_heap_growth(&order->ready) +
				 pfo_heap_growth(&order->late);

	order->search.memory = order->memory - Min(own, order->memory - 1);
}

/* Reads a candidate with a bound under the limit. False if there is none. */
static bool
pull(PfoOrder *order, double limit)
{
	PfoSearch *search = &order->search;
	PfoCandidate candidate;

	/* A depth counts entries. The first repeat may be the row that a trial leaves out. */
	double entries = order->used + Max(order->repeats - 1, 0);

	share_memory(order);
	while (search->stale && !search->too_large)
		pfo_cut_renew(search);
	if (search->too_large)
		return false;
	if (entries >= search->depth && !search->first_probes_only)
		pfo_search_deepen(search, (entries + 1) * DEPTH_STEP);
	read_ahead(order);
	if (!take_from_ahead(order, limit, &candidate) &&
		!pfo_search_next(search, limit, &candidate))
		return search->stale;
	consider(order, candidate.tid);
	return !order->rows->gave_up;
}

/* The rows that wait will be read again with all the others. */
static void
give_back(PfoOrder *order, PfoHeap *rows)
{
	for (const PfoHeapItem *item = rows->items; item < rows->items + rows->count; item++)
	{
		pfo_met_remove(order->met, &((const PfoRow *) item->pointer)->tid);
		order->search.counters.late_rows -= is_late(order, item->key);
	}
	*rows = (PfoHeap){0};
}

static void
add_to_sort(PfoOrder *order, const PfoRow *row)
{
	double rank = rank_of(order, row);
	bool late = is_late(order, rank);
	PfoRowGroup group = PFO_GROUP_IN_TIME;

	order->search.counters.late_rows += late;
	if (late && order->late_rows == PFO_LATE_SKIP)
		return;
	if (rank >= PFO_KEY_ZERO)
		group = row->null ? PFO_GROUP_NULL : PFO_GROUP_NAN;
	else if (late && order->late_rows == PFO_LATE_LAST)
		group = PFO_GROUP_LATE;
	pfo_row_sort_add(order->sort, row, group);
}

/* Drops the search, and sorts the rows that have not been given out. */
static void
sort_the_rest(PfoOrder *order)
{
	PfoSearch *search = &order->search;
	ItemPointerData tid;

	give_back(order, &order->ready);
	give_back(order, &order->late);
	MemoryContextReset(CurrentMemoryContext);

	/* The set of TIDs has had room to double, so it takes two thirds at most. */
	order->sort = pfo_row_sort_begin(distance_count(order), order->memory / 3);
	pfo_met_drain(order->met, pfo_row_sort_bar_tid, order->sort);
	pfo_walk_entries(search->index, search->filter, search->tids, pfo_row_sort_add_tid,
					 order->sort);
	while (!order->rows->gave_up && pfo_row_sort_next_tid(order->sort, &tid))
	{
		PfoRow *row = pfo_rows_read(order->rows, tid, false, &search->counters);

		if (!row)
			continue;
		add_to_sort(order, row);
		pfo_row_free(row);
	}
	order->finished = true;
}

/* Reads candidates until the best row that waits is due. */
static void
search_on(PfoOrder *order)
{
	const PfoHeap *ready = &order->ready;

	while (distance_count(order) > 0 || ready->count == 0)
	{
		double limit = ready->count ? key_of(order, pfo_heap_least(ready)) : INFINITY;

		if (!pull(order, Min(limit, order->cutoff)))
			break;
	}
	if (order->search.too_large)
		sort_the_rest(order);
	else
		order->finished = ready->count == 0;
}

PfoRow *
pfo_order_next(PfoOrder *order)
{
	PfoHeap *ready = &order->ready;
	PfoHeapItem item;

	if (order->rows->gave_up)
		return NULL;

	/* The planner avoids an ORDER BY on several distances, which no search can serve. */
	if (!order->finished && distance_count(order) > 1)
		sort_the_rest(order);
	if (!order->finished)
		search_on(order);
	if (order->rows->gave_up)
		return NULL;
	if (order->sort)
		return pfo_row_sort_next(order->sort);

	/* Late rows come after all others that have a distance. */
	if (order->late.count > 0 && pfo_heap_least(ready) >= PFO_KEY_ZERO)
		return pfo_heap_pop(&order->late).pointer;
	if (ready->count == 0)
		return NULL;
	item = pfo_heap_pop(ready);
	order->last = order->any_given ? Max(order->last, item.key) : item.key;
	order->any_given = true;
	order->used++;
	return item.pointer;
}

void
pfo_order_end(PfoOrder *order)
{
	if (order->sort)
		pfo_row_sort_end(order->sort);
}
