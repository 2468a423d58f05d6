/*
 * Best-first enumeration of slots, after Lv et al., "Multi-Probe LSH" (2007).
 *
 * A slot of a directory is the query's own with a set of bits flipped. With the
 * directory's bits sorted by cost, every set follows from exactly one that costs
 * no more: by adding the bit after its dearest ("expand"), or by moving its
 * dearest one along ("shift"). One heap holds the frontier of all directories.
 */
#include <string.h>

#include "core/assert.h"
#include "core/memory.h"
#include "core/multiprobe.h"

#define FIRST_CAPACITY 256

typedef struct Flip
{
	float cost;
	int bit; /* from the lowest of the address */
} Flip;

typedef struct Table
{
	uint64_t address;
	uint32_t sorted_levels;			  /* a bit for each */
	Flip flips[PFO_MAX_ADDRESS_BITS]; /* by level, and by cost within a sorted one */
} Table;

typedef struct Candidate
{
	uint64_t address;
	float cost;
	float shift_cost; /* without the dearest flip; kept, as subtracting would round */
	uint8_t table;
	uint8_t level;
	uint8_t next; /* the place in flips after the dearest one */
	bool flipped; /* false for the best slot of a directory */
} Candidate;

struct PfoMultiProbe
{
	PfoLshShape shape;
	int started; /* tables whose own slot has been named */
	float cost;	 /* of the latest probe */
	Candidate *heap;
	size_t count;
	size_t capacity;
	Table tables[];
};

PfoMultiProbe *
pfo_multiprobe_begin(const PfoLshShape *shape, const PfoLshHasher *hasher,
					 const float *query)
{
	PfoMultiProbe *multiprobe =
		pfo_alloc(sizeof(PfoMultiProbe) + sizeof(Table) * shape->tables);
	int bits = pfo_address_bits(shape);

	multiprobe->shape = *shape;
	multiprobe->started = 0;
	multiprobe->cost = 0;
	multiprobe->heap = pfo_alloc(sizeof(Candidate) * FIRST_CAPACITY);
	multiprobe->count = 0;
	multiprobe->capacity = FIRST_CAPACITY;
	for (int t = 0; t < shape->tables; t++)
	{
		Table *table = &multiprobe->tables[t];
		float costs[PFO_MAX_ADDRESS_BITS];

		table->address = pfo_lsh_address_costs(hasher, t, query, costs);
		table->sorted_levels = 0;
		for (int i = 0; i < bits; i++)
			table->flips[i] = (Flip){costs[i], bits - 1 - i};
	}
	return multiprobe;
}

/* Fills a hole in the heap, or one above it. */
static inline void
sift_up(Candidate *heap, size_t hole, const Candidate *candidate)
{
	for (; hole > 0 && candidate->cost < heap[(hole - 1) / 2].cost; hole = (hole - 1) / 2)
		heap[hole] = heap[(hole - 1) / 2];
	heap[hole] = *candidate;
}

static void
push(PfoMultiProbe *multiprobe, const Candidate *candidate)
{
	if (multiprobe->count == multiprobe->capacity)
	{
		Candidate *larger = pfo_alloc(sizeof(Candidate) * 2 * multiprobe->capacity);

		memcpy(larger, multiprobe->heap, sizeof(Candidate) * multiprobe->count);
		pfo_free(multiprobe->heap);
		multiprobe->heap = larger;
		multiprobe->capacity *= 2;
	}
	sift_up(multiprobe->heap, multiprobe->count++, candidate);
}

/* Sinks the hole to the bottom first, which takes no branch that is hard to predict. */
static Candidate
pop(PfoMultiProbe *multiprobe)
{
	Candidate *heap = multiprobe->heap;
	size_t count = --multiprobe->count;
	Candidate best = heap[0];
	Candidate last = heap[count];
	size_t hole = 0;

	for (size_t child = 1; child < count; child = 2 * hole + 1)
	{
		child += heap[child + 1].cost < heap[child].cost && child + 1 < count;
		heap[hole] = heap[child];
		hole = child;
	}
	sift_up(heap, hole, &last);
	return best;
}

static void
sort_flips(Flip *flips, int count)
{
	for (int i = 1; i < count; i++)
	{
		Flip flip = flips[i];
		int place = i;

		for (; place > 0 && flips[place - 1].cost > flip.cost; place--)
			flips[place] = flips[place - 1];
		flips[place] = flip;
	}
}

/* The slot of a directory that has the query's own bits at that level. */
static Candidate
best_slot(PfoMultiProbe *multiprobe, int t, int level, uint64_t prefix, float cost)
{
	const PfoLshShape *shape = &multiprobe->shape;
	Table *table = &multiprobe->tables[t];
	int from = level > 0 ? pfo_level_bits(shape, level - 1) : 0;
	int to = pfo_level_bits(shape, level);
	uint64_t mask = ((UINT64_C(1) << (to - from)) - 1) << (pfo_address_bits(shape) - to);

	PFO_ASSERT(from < to);
	if (!(table->sorted_levels >> level & 1))
	{
		sort_flips(&table->flips[from], to - from);
		table->sorted_levels |= UINT32_C(1) << level;
	}
	return (Candidate){.address = prefix | (table->address & mask),
					   .cost = cost,
					   .table = (uint8_t) t,
					   .level = (uint8_t) level,
					   .next = (uint8_t) from};
}

static void
push_successors(PfoMultiProbe *multiprobe, const Candidate *parent)
{
	const Flip *flip = &multiprobe->tables[parent->table].flips[parent->next];
	Candidate child = *parent;

	if (parent->next == pfo_level_bits(&multiprobe->shape, parent->level))
		return;

	child.next++;
	child.flipped = true;
	child.address ^= UINT64_C(1) << flip->bit;
	child.shift_cost = parent->cost;
	child.cost = child.shift_cost + flip->cost;
	push(multiprobe, &child);

	if (parent->flipped)
	{
		child.address ^= UINT64_C(1) << flip[-1].bit;
		child.shift_cost = parent->shift_cost;
		child.cost = child.shift_cost + flip->cost;
		push(multiprobe, &child);
	}
}

bool
pfo_multiprobe_next(PfoMultiProbe *multiprobe, PfoProbe *probe)
{
	Candidate best;

	if (multiprobe->started < multiprobe->shape.tables)
		best = best_slot(multiprobe, multiprobe->started++, 0, 0, 0);
	else if (multiprobe->count > 0)
		best = pop(multiprobe);
	else
		return false;
	push_successors(multiprobe, &best);

	/* A directory that was opened late has slots cheaper than some already named. */
	if (best.cost > multiprobe->cost)
		multiprobe->cost = best.cost;
	*probe = (PfoProbe){best.table, best.level, best.address, multiprobe->cost};
	return true;
}

void
pfo_multiprobe_descend(PfoMultiProbe *multiprobe, const PfoProbe *probe)
{
	const PfoLshShape *shape = &multiprobe->shape;

	if (pfo_level_bits(shape, probe->level) < pfo_address_bits(shape))
	{
		Candidate slot = best_slot(multiprobe, probe->table, probe->level + 1,
								   probe->address, probe->cost);

		push(multiprobe, &slot);
	}
}

void
pfo_multiprobe_end(PfoMultiProbe *multiprobe)
{
	pfo_free(multiprobe->heap);
	pfo_free(multiprobe);
}
