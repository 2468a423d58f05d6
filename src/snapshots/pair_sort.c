/*
 * Pairs that outgrow memory go to a temporary file in sorted runs of one length, which
 * are merged as they are read.
 */
#include "postgres.h"

#include "lib/binaryheap.h"
#include "utils/memutils.h"

#include "core/assert.h"
#include "core/memory.h"
#include "pages/spool.h"
#include "pages/test_points.h"
#include "snapshots/pair_sort.h"

#define ROOM_FIRST 1024
#define ROOM_MOST (1 << 22)
#define READ_LEAST 64 /* pairs of a run at a time */

typedef struct Run
{
	PfoPair *held;
	PfoPair *next;
	PfoPair *end;
	uint64 read; /* pairs in the file before those that it has not held yet */
	uint64 left;
} Run;

struct PfoPairSort
{
	MemoryContext context;
	size_t capacity;
	size_t room;
	size_t count;
	PfoPair *pairs; /* twice the room: sorting needs a second copy */
	PfoSpool *file;
	Run *runs;
	size_t run_room;
	binaryheap *heap; /* of runs, once the input has ended */
};

PfoPairSort *
pfo_pair_sort_begin(size_t memory)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo sort", ALLOCSET_SMALL_SIZES);
	PfoPairSort *sort = MemoryContextAllocZero(context, sizeof(PfoPairSort));

	sort->context = context;
	sort->capacity = Min(Max(memory / 2 / sizeof(PfoPair), ROOM_FIRST), ROOM_MOST);
	sort->room = ROOM_FIRST;
	sort->pairs = MemoryContextAlloc(context, 2 * sort->room * sizeof(PfoPair));
	return sort;
}

/*
 * A radix sort from the lowest byte up, which skips the bytes in which all pairs agree.
 */
static PfoPair *
sort_in_memory(PfoPairSort *sort)
{
	PfoPair *from = sort->pairs;
	PfoPair *to = from + sort->room;
	uint64 differing = 0;

	PFO_ASSERT(sort->count <= sort->room);
	for (size_t i = 0; i < sort->count; i++)
		differing |= from[i].order ^ from[0].order;
	for (int shift = 0; shift < 64; shift += 8)
	{
		uint32 starts[257] = {0};
		PfoPair *sorted = to;

		if ((uint8) (differing >> shift) == 0)
			continue;
		pfo_test_point("sort-pass");
		pfo_poll();
		for (size_t i = 0; i < sort->count; i++)
			starts[(uint8) (from[i].order >> shift) + 1]++;
		for (int digit = 0; digit < 256; digit++)
			starts[digit + 1] += starts[digit];
		for (size_t i = 0; i < sort->count; i++)
			to[starts[(uint8) (from[i].order >> shift)]++] = from[i];
		to = from;
		from = sorted;
	}
	return from;
}

static void
write_run(PfoPairSort *sort)
{
	MemoryContext caller = MemoryContextSwitchTo(sort->context);

	if (!sort->file)
		sort->file = pfo_spool_create(0);
	pfo_spool_write(sort->file, sort_in_memory(sort), sort->count * sizeof(PfoPair));
	sort->count = 0;
	MemoryContextSwitchTo(caller);
}

void
pfo_pair_sort_put(PfoPairSort *sort, PfoPair pair)
{
	PFO_ASSERT(sort->runs == NULL);
	if (sort->count == sort->capacity)
		write_run(sort);
	else if (sort->count == sort->room)
	{
		sort->room = Min(2 * sort->room, sort->capacity);
		sort->pairs = repalloc(sort->pairs, 2 * sort->room * sizeof(PfoPair));
	}
	sort->pairs[sort->count++] = pair;
}

/* False at the run's end. */
static bool
refill(PfoPairSort *sort, Run *run)
{
	size_t count = Min(run->left, sort->run_room);

	if (count == 0)
		return false;
	pfo_poll();
	pfo_spool_seek(sort->file, run->read * sizeof(PfoPair));
	pfo_spool_read(sort->file, run->held, count * sizeof(PfoPair));
	*run = (Run){run->held, run->held, run->held + count, run->read + count,
				 run->left - count};
	return true;
}

/* The server's heap has its greatest on top. */
static int
compare_runs(Datum a, Datum b, void *unused)
{
	const Run *left = (const Run *) DatumGetPointer(a);
	const Run *right = (const Run *) DatumGetPointer(b);

	if (left->next->order != right->next->order)
		return left->next->order < right->next->order ? 1 : -1;
	return left < right ? 1 : -1;
}

static void
open_runs(PfoPairSort *sort)
{
	uint64 total;
	int count;

	write_run(sort);
	pfree(sort->pairs);
	total = sort->file->size / sizeof(PfoPair);
	count = (int) ((total + sort->capacity - 1) / sort->capacity);
	sort->run_room = Max(sort->capacity / count, READ_LEAST);
	sort->runs = palloc(count * sizeof(Run));
	sort->heap = binaryheap_allocate(count, compare_runs, NULL);
	for (int i = 0; i < count; i++)
	{
		uint64 first = i * sort->capacity;

		sort->runs[i] = (Run){.held = palloc(sort->run_room * sizeof(PfoPair)),
							  .read = first,
							  .left = Min(total - first, sort->capacity)};
		refill(sort, &sort->runs[i]);
		binaryheap_add(sort->heap, PointerGetDatum(&sort->runs[i]));
	}
}

static void
end_input(PfoPairSort *sort)
{
	MemoryContext caller = MemoryContextSwitchTo(sort->context);

	if (sort->file)
		open_runs(sort);
	else
	{
		sort->runs = palloc0(sizeof(Run));
		sort->runs->next = sort_in_memory(sort);
		sort->runs->end = sort->runs->next + sort->count;
	}
	MemoryContextSwitchTo(caller);
}

bool
pfo_pair_sort_next(PfoPairSort *sort, PfoPair *pair)
{
	Run *run;

	if (!sort->runs)
		end_input(sort);
	if (!sort->file)
	{
		if (sort->runs->next == sort->runs->end)
			return false;
		*pair = *sort->runs->next++;
		return true;
	}
	if (binaryheap_empty(sort->heap))
		return false;
	run = (Run *) DatumGetPointer(binaryheap_first(sort->heap));
	*pair = *run->next++;
	if (run->next < run->end || refill(sort, run))
		binaryheap_replace_first(sort->heap, PointerGetDatum(run));
	else
		binaryheap_remove_first(sort->heap);
	return true;
}

void
pfo_pair_sort_end(PfoPairSort *sort)
{
	if (sort->file)
		pfo_spool_free(sort->file);
	MemoryContextDelete(sort->context);
}
