/*
 * The order in which a scan returns rows.
 */
#include "postgres.h"

#include "utils/float.h"

#include "core/random.h"
#include "scan/cut.h"
#include "scan/order.h"

/* The depth grows in steps of this much, which keeps it ahead of need. */
#define DEPTH_STEP 1.1

/* Rows that keep their detoasted value while they wait, for the executor to use. */
#define VALUES_KEPT 64

/* Up to 64 TIDs of one heap block. */
typedef struct Met
{
	uint64 key;
	uint64 offsets;
	char status;
} Met;

#define SH_PREFIX met
#define SH_ELEMENT_TYPE Met
#define SH_KEY_TYPE uint64
#define SH_KEY key
#define SH_HASH_KEY(table, key) ((uint32) pfo_mix(key))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

static uint64
met_key(const ItemPointerData *tid)
{
	return (uint64) ItemPointerGetBlockNumberNoCheck(tid) << 16 | tid->ip_posid / 64;
}

void
pfo_order_exclude(PfoOrder *order, const ItemPointerData *tid)
{
	bool found;
	Met *met;

	if (!order->met)
		order->met = met_create(CurrentMemoryContext, 24, NULL);
	met = met_insert(order->met, met_key(tid), &found);
	met->offsets = (found ? met->offsets : 0) | UINT64CONST(1) << tid->ip_posid % 64;
}

/* A TID can come twice after a new cut. */
static bool
is_excluded(const PfoOrder *order, const ItemPointerData *tid)
{
	const Met *met = order->met ? met_lookup(order->met, met_key(tid)) : NULL;

	return met && met->offsets >> tid->ip_posid % 64 & 1;
}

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

static void
consider(PfoOrder *order, ItemPointerData tid)
{
	PfoHeapItem item = {0};
	bool late;

	if (tid.ip_posid != InvalidOffsetNumber)
	{
		if (is_excluded(order, &tid))
			return;
		item.pointer = pfo_rows_read(order->rows, tid,
									 order->ready.count + order->late.count < VALUES_KEPT,
									 &order->search.counters);
	}
	if (!item.pointer)
	{
		order->used++;
		return;
	}
	pfo_order_exclude(order, &tid);
	item.key = rank_of(order, item.pointer);
	late = order->any_given && item.key < order->last;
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
	pfo_rows_prefetch(order->rows, tids, order->ahead_count);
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

/* Reads a candidate with a bound under the limit. False if there is none. */
static bool
pull(PfoOrder *order, double limit)
{
	PfoSearch *search = &order->search;
	PfoCandidate candidate;

	while (search->stale)
		pfo_cut_renew(search);
	if (order->used >= search->depth && !search->first_probes_only)
		pfo_search_deepen(search, (order->used + 1) * DEPTH_STEP);
	read_ahead(order);
	if (!take_from_ahead(order, limit, &candidate) &&
		!pfo_search_next(search, limit, &candidate))
		return search->stale;
	consider(order, candidate.tid);
	return !order->rows->gave_up;
}

static int
compare_rows(const void *a, const void *b, void *order)
{
	const PfoRow *left = ((const PfoHeapItem *) a)->pointer;
	const PfoRow *right = ((const PfoHeapItem *) b)->pointer;
	int outcome = left->null - right->null;

	for (int i = 0; outcome == 0 && i < distance_count(order); i++)
		outcome = float8_cmp_internal(left->distances[i], right->distances[i]);
	return outcome;
}

/* The planner avoids an ORDER BY on several distances, which takes a full sort. */
static void
sort_all(PfoOrder *order)
{
	PfoHeap *ready = &order->ready;

	while (pull(order, order->cutoff))
		continue;
	order->finished = true;
	if (ready->count > 0)
		qsort_interruptible(ready->items, ready->count, sizeof(PfoHeapItem), compare_rows,
							order);
	for (size_t i = 0; i < ready->count; i++)
		ready->items[i].key = (double) i;
}

PfoRow *
pfo_order_next(PfoOrder *order)
{
	PfoHeap *ready = &order->ready;
	PfoHeapItem item;

	if (distance_count(order) > 1 && !order->finished)
		sort_all(order);
	while (!order->finished && (distance_count(order) > 0 || ready->count == 0))
	{
		double limit = ready->count ? key_of(order, pfo_heap_least(ready)) : INFINITY;

		if (pull(order, Min(limit, order->cutoff)))
			continue;
		order->finished = ready->count == 0;
		break;
	}

	if (order->rows->gave_up)
	{
		order->finished = true;
		return NULL;
	}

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
