/*
 * The queues of a search, and refinement from one to the next.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "search/search.h"

#define REFINED_AT_A_TIME 6

void
pfo_search_add(PfoSearch *search, PfoSource *source)
{
	search->sources = lappend(search->sources, source);
}

bool
pfo_search_lose(PfoSearch *search, PfoSource *source)
{
	source->dropped = true;
	search->stale = true;
	return false;
}

bool
pfo_search_has_room(PfoSearch *search, size_t more)
{
	ListCell *cell;

	more += pfo_heap_growth(&search->coarse) + pfo_heap_growth(&search->fine);
	if (search->memory == 0 ||
		(!search->too_large &&
		 MemoryContextMemAllocated(CurrentMemoryContext, false) + more <= search->memory))
		return true;
	foreach (cell, search->sources)
		pfo_search_lose(search, lfirst(cell));
	search->too_large = search->stale = true;
	return false;
}

PfoBatch *
pfo_batch_create_at(PfoSource *source, uint32 first, const uint8 *places, int count)
{
	int room = pfo_batch_room(count);
	PfoBatch *batch =
		palloc(offsetof(PfoBatch, bounds) + room * sizeof(double) + (places ? count : 0));

	batch->source = source;
	batch->first = first;
	batch->room = room;
	batch->places = places ? memcpy(batch->bounds + room, places, count) : NULL;
	for (int i = count; i < room; i++)
		batch->bounds[i] = INFINITY;
	return batch;
}

PfoBatch *
pfo_batch_create(PfoSource *source, uint32 first, int count)
{
	return pfo_batch_create_at(source, first, NULL, count);
}

static PfoHeapItem
best_of(PfoBatch *batch, uint32 tag)
{
	int place = pfo_kernels->least(batch->bounds, batch->room);

	return (PfoHeapItem){batch->bounds[place], batch, place, tag};
}

double
pfo_batch_queue(PfoHeap *heap, PfoBatch *batch, uint32 tag)
{
	PfoHeapItem best = best_of(batch, tag);

	if (best.key < INFINITY)
		pfo_heap_push(heap, best);
	return best.key;
}

PfoHeapItem
pfo_batch_take(PfoHeap *heap)
{
	PfoHeapItem taken = heap->items[0];
	PfoBatch *batch = taken.pointer;
	PfoHeapItem next;

	batch->bounds[taken.number] = INFINITY;
	next = best_of(batch, taken.tag);
	taken.pointer = batch->source;
	taken.number =
		batch->first + (batch->places ? batch->places[taken.number] : taken.number);
	if (next.key < INFINITY && !batch->source->dropped)
		pfo_heap_replace(heap, next);
	else
	{
		pfo_heap_pop(heap);
		pfree(batch);
	}
	return taken;
}

void
pfo_search_offer(PfoSearch *search, PfoSource *source, uint32 row, double bound)
{
	pfo_heap_push(&search->fine, (PfoHeapItem){bound, source, row, search->tag});
}

/* Sets search->floor, and returns the source that it comes from. */
static PfoSource *
find_floor(PfoSearch *search)
{
	PfoSource *lowest = NULL;
	ListCell *cell;

	search->floor = INFINITY;
	if (search->calibrating || search->first_probes_only)
		return NULL;
	foreach (cell, search->sources)
	{
		PfoSource *source = lfirst(cell);

		if (!source->dropped && source->floor < search->floor)
		{
			lowest = source;
			search->floor = source->floor;
		}
	}
	return lowest;
}

void
pfo_search_deepen(PfoSearch *search, double depth)
{
	ListCell *cell;

	search->depth = depth;
	foreach (cell, search->sources)
	{
		PfoSource *source = lfirst(cell);

		if (source->dropped)
			search->sources = foreach_delete_current(search->sources, cell);
		else if (source->ops->deepen)
			source->ops->deepen(search, source);
	}
	find_floor(search);
}

/* Refines the best entry, and a few more that look due, so that their loads overlap. */
static void
refine_best(PfoSearch *search, double limit)
{
	PfoHeapItem items[REFINED_AT_A_TIME];
	int count = 0;

	do
	{
		const PfoSource *source;

		items[count] = pfo_batch_take(&search->coarse);
		source = items[count].pointer;
		if (source->ops->warm)
			source->ops->warm(search, source, items[count].number);
	} while (++count < REFINED_AT_A_TIME && pfo_heap_least(&search->coarse) < limit);

	for (PfoHeapItem *item = items; item < items + count; item++)
	{
		PfoSource *source = item->pointer;
		PfoEstimate estimate;

		if (source->dropped ||
			!source->ops->estimate(search, source, item->number, &estimate))
			continue;
		search->counters.sketches++;
		item->key = estimate.bound;
		pfo_heap_push(&search->fine, *item);
	}
}

/*
 * A small index should give exact answers however far it is read. The bounds
 * from 1-bit codes are too tight to hold for every row, so past the first rows
 * it goes by sketches alone.
 */
static bool
distrusts_codes(const PfoSearch *search)
{
	return search->exhaustive && search->depth > 4 * PFO_FIRST_DEPTH;
}

bool
pfo_search_next(PfoSearch *search, double limit, PfoCandidate *candidate)
{
	while (!search->stale && pfo_search_has_room(search, 0))
	{
		double coarse = pfo_heap_least(&search->coarse);
		double fine = pfo_heap_least(&search->fine);

		CHECK_FOR_INTERRUPTS();
		if ((coarse < fine && coarse < limit && coarse <= search->floor) ||
			(search->coarse.count > 0 && distrusts_codes(search)))
			refine_best(search, limit);
		else if (fine < limit && fine <= search->floor)
		{
			PfoHeapItem item = pfo_heap_pop(&search->fine);
			PfoSource *source = item.pointer;

			if (source->dropped ||
				!source->ops->locate(search, source, item.number, &candidate->tid))
				continue;
			candidate->bound = item.key;
			candidate->tag = item.tag;
			return true;
		}
		else if (search->floor < limit)
		{
			PfoSource *source = find_floor(search);

			if (source)
				source->ops->more(search, source);
			find_floor(search);
		}
		else
			break;
	}
	return false;
}
