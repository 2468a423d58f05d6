/*
 * Refining coarse bounds to fine ones, and giving out the best of those.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "core/assert.h"
#include "core/word_sort.h"
#include "search/cursor.h"

/* Loads from memory that are under way at a time. About as many as a CPU can overlap. */
#define WARM_AHEAD 8

/*
 * The first pass refines this many entries for each that is wanted, which shows roughly
 * where the last wanted one lies. Each further pass may take PASS_GROWTH times as many.
 */
#define FIRST_PASS 2
#define PASS_GROWTH 8

void
pfo_cursor_add(PfoCursor *cursor, PfoSource *source)
{
	cursor->sources = lappend(cursor->sources, source);
}

bool
pfo_cursor_lose(PfoCursor *cursor, PfoSource *source)
{
	source->dropped = true;
	cursor->stale = true;
	return false;
}

/* Infinite for a key that lies beyond the radius. */
static double
if_wanted(const PfoCursor *cursor, double key)
{
	return key >= cursor->cutoff && fabs(key) < PFO_KEY_NAN ? INFINITY : key;
}

void
pfo_cursor_offer(PfoCursor *cursor, PfoSource *source, uint32 entry, double bound)
{
	if (if_wanted(cursor, bound) < INFINITY)
		pfo_heap_push(&cursor->fine, (PfoHeapItem){bound, source, entry, cursor->tag});
}

void *
pfo_cursor_scratch(PfoCursor *cursor, size_t size)
{
	if (size > cursor->scratch_size)
	{
		cursor->scratch_size = Max(size, 2 * cursor->scratch_size);
		cursor->scratch = pfo_alloc_aligned(cursor->scratch_size);
	}
	return cursor->scratch;
}

bool
pfo_cursor_poll(PfoCursor *cursor, size_t more)
{
	size_t memory = cursor->request->memory;
	ListCell *cell;

	pfo_release_page(&cursor->held);
	pfo_poll();
	more += pfo_heap_growth(&cursor->fine);
	if (memory == 0 ||
		(!cursor->too_large &&
		 MemoryContextMemAllocated(CurrentMemoryContext, false) + more <= memory))
		return true;
	foreach (cell, cursor->sources)
		pfo_cursor_lose(cursor, lfirst(cell));
	cursor->too_large = cursor->stale = true;
	return false;
}

double
pfo_cursor_key(const PfoCursor *cursor, double distance)
{
	if (cursor->blind)
		return cursor->blind_key;
	if (isnan(distance))
		return cursor->request->nan_key;

	/* An infinite distance must let the sources hand in all that they have left. */
	return Min(cursor->encoding->family->key(&cursor->query, distance), 2 * PFO_KEY_FAR);
}

void
pfo_cursor_deepen(PfoCursor *cursor, double depth)
{
	ListCell *cell;

	cursor->depth = depth;
	foreach (cell, cursor->sources)
	{
		PfoSource *source = lfirst(cell);

		if (source->dropped)
			cursor->sources = foreach_delete_current(cursor->sources, cell);
		else if (source->ops->deepen)
			source->ops->deepen(cursor, source);
	}
	pfo_release_page(&cursor->held);
}

/* The source with the lowest floor, or NULL if none has more that is wanted. */
static PfoSource *
lowest_source(const PfoCursor *cursor)
{
	PfoSource *lowest = NULL;
	ListCell *cell;

	if (cursor->request->stop_rule != PFO_STOP_ADAPTIVELY && !cursor->blind)
		return NULL;
	foreach (cell, cursor->sources)
	{
		PfoSource *source = lfirst(cell);

		if (!source->dropped &&
			if_wanted(cursor, source->floor) < (lowest ? lowest->floor : INFINITY))
			lowest = source;
	}
	return lowest;
}

static void
refine(PfoHeapItem *items, int count, void *argument)
{
	PfoCursor *cursor = argument;

	for (int i = 0, warmed = 0; i < count; i++)
	{
		PfoSource *source = items[i].pointer;

		for (; warmed < Min(i + WARM_AHEAD, count); warmed++)
		{
			const PfoSource *later = items[warmed].pointer;

			if (later->ops->warm_sketch)
				later->ops->warm_sketch(cursor, later, items[warmed].number);
		}
		if (source->dropped)
			continue;
		items[i].key =
			if_wanted(cursor, source->ops->refine(cursor, source, items[i].number));
		if (items[i].key < INFINITY)
			pfo_heap_push(&cursor->fine, items[i]);
	}
	cursor->counters->sketches += count;
	pfo_cursor_poll(cursor, 0);
}

/* Reads the TIDs in their stored order, and gives the candidates in that of the items. */
static int
locate(PfoCursor *cursor, const PfoHeapItem *items, int count, PfoCandidate *out)
{
	uint64 *order = pfo_alloc(2 * sizeof(uint64) * count);
	int found = 0;

	for (int i = 0; i < count; i++)
		order[i] = ((const PfoSource *) items[i].pointer)->owner << 48 |
				   (uint64) items[i].number << 16 | i;
	pfo_sort_words(order, count, order + count);
	for (int i = 0, warmed = 0; i < count; i++)
	{
		const PfoHeapItem *item = &items[(uint16) order[i]];
		PfoCandidate *candidate = &out[(uint16) order[i]];
		PfoSource *source = item->pointer;

		for (; warmed < Min(i + WARM_AHEAD, count); warmed++)
		{
			const PfoHeapItem *later = &items[(uint16) order[warmed]];
			const PfoSource *its = later->pointer;

			if (its->ops->warm_tid)
				its->ops->warm_tid(its, later->number);
		}
		*candidate = (PfoCandidate){item->key, item->tag};
		if (source->dropped ||
			!source->ops->locate(cursor, source, item->number, &candidate->tid))
			candidate->bound = INFINITY;
	}
	pfo_release_page(&cursor->held);
	pfree(order);
	for (int i = 0; i < count; i++)
		if (out[i].bound < INFINITY)
			out[found++] = out[i];
	return found;
}

/*
 * A small index should give exact answers however far it is read. The bounds from 1-bit
 * codes are too tight to hold for every row, so past the first rows it goes by sketches.
 */
static bool
distrusts_codes(const PfoCursor *cursor)
{
	return cursor->exhaustive && cursor->depth > 4 * PFO_FIRST_DEPTH;
}

/* Takes the best fine entries below the limit, once no coarse one could displace them. */
static int
take_best(PfoCursor *cursor, double limit, int wanted, PfoHeapItem *best)
{
	if (distrusts_codes(cursor) && pfo_pool_least(&cursor->coarse) < INFINITY)
		pfo_pool_take(&cursor->coarse, INFINITY, refine, cursor);
	for (size_t pass = (size_t) FIRST_PASS * wanted; !cursor->stale; pass *= PASS_GROWTH)
	{
		double reach = Min(limit, cursor->cutoff);
		int count = 0;

		while (count < wanted && pfo_heap_least(&cursor->fine) < limit)
			best[count++] = pfo_heap_pop(&cursor->fine);
		if (count == wanted)
			reach = Min(reach, best[count - 1].key);
		if (!(pfo_pool_least(&cursor->coarse) < reach))
			return count;
		while (count > 0)
			pfo_heap_push(&cursor->fine, best[--count]);
		pfo_pool_take(&cursor->coarse, pfo_pool_cut(&cursor->coarse, pass, reach), refine,
					  cursor);
	}
	return 0;
}

int
pfo_cursor_take(PfoCursor *cursor, double limit, int wanted, PfoCandidate *out)
{
	PfoHeapItem *best = palloc(wanted * sizeof(PfoHeapItem));
	int found = 0;

	PFO_ASSERT(wanted > 0 && wanted <= PFO_CANDIDATES_MAX);
	while (found == 0 && !cursor->stale && pfo_cursor_poll(cursor, 0))
	{
		PfoSource *lowest = lowest_source(cursor);
		bool has_more = lowest && lowest->floor < limit;
		int count = take_best(
			cursor, has_more ? nextafter(lowest->floor, INFINITY) : limit, wanted, best);

		if (count > 0)
			found = locate(cursor, best, count, out);
		else if (!has_more)
			break;
		else if (!cursor->stale)
			lowest->ops->more(cursor, lowest);
	}
	pfo_release_page(&cursor->held);
	pfree(best);
	return found;
}

void
pfo_cursor_postpone(PfoCursor *cursor, double bound, double key)
{
	while (key > bound && pfo_heap_least(&cursor->fine) == bound)
	{
		PfoHeapItem item = cursor->fine.items[0];

		item.key = key;
		pfo_heap_replace(&cursor->fine, item);
	}
}
