/*
 * A growing min-heap on a double. Searches spend much of their time here, so it
 * compares inline, which the server's heaps cannot.
 */
#ifndef PFO_CORE_HEAP_H
#define PFO_CORE_HEAP_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "core/assert.h"
#include "core/memory.h"

typedef struct PfoHeapItem
{
	double key;
	void *pointer;
	uint32_t number;
	uint32_t tag;
} PfoHeapItem;

/* All zeros is an empty heap. */
typedef struct PfoHeap
{
	PfoHeapItem *items;
	size_t count;
	size_t room;
} PfoHeap;

static inline double
pfo_heap_least(const PfoHeap *heap)
{
	return heap->count ? heap->items[0].key : INFINITY;
}

/* The bytes that the next 1,024 pushes may allocate. It is too low for a small heap. */
static inline size_t
pfo_heap_growth(const PfoHeap *heap)
{
	return heap->count + 1024 > heap->room ? 2 * heap->room * sizeof(PfoHeapItem) : 0;
}

static inline void
pfo_heap_push(PfoHeap *heap, PfoHeapItem item)
{
	size_t place = heap->count;

	if (place == heap->room)
	{
		/* Most heaps of a small search stay tiny, and most others pass 64. */
		size_t room = place == 0 ? 16 : place == 16 ? 128 : 2 * place;
		PfoHeapItem *items = pfo_alloc(room * sizeof(PfoHeapItem));

		if (place)
		{
			memcpy(items, heap->items, place * sizeof(PfoHeapItem));
			pfo_free(heap->items);
		}
		heap->items = items;
		heap->room = room;
	}
	for (; place > 0 && item.key < heap->items[(place - 1) / 2].key;
		 place = (place - 1) / 2)
		heap->items[place] = heap->items[(place - 1) / 2];
	heap->items[place] = item;
	heap->count++;
}

/* Puts an item in the place of the least. */
static inline void
pfo_heap_replace(PfoHeap *heap, PfoHeapItem item)
{
	PfoHeapItem *items = heap->items;
	size_t place = 0;

	for (size_t child = 1; child < heap->count; child = 2 * place + 1)
	{
		child += child + 1 < heap->count && items[child + 1].key < items[child].key;
		if (!(items[child].key < item.key))
			break;
		items[place] = items[child];
		place = child;
	}
	items[place] = item;
}

static inline PfoHeapItem
pfo_heap_pop(PfoHeap *heap)
{
	PfoHeapItem least;

	PFO_ASSERT(heap->count > 0);
	least = heap->items[0];
	heap->count--;
	pfo_heap_replace(heap, heap->items[heap->count]);
	return least;
}

#endif
