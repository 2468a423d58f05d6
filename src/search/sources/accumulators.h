/*
 * The accumulators of a term-at-a-time search: the entries of a keyed snapshot that it
 * has met, each with the sum of the products that its postings gave. A sparse search does
 * little else than add to these and go through them, so they lie densely, behind a table
 * of their numbers.
 */
#ifndef PFO_SEARCH_SOURCES_ACCUMULATORS_H
#define PFO_SEARCH_SOURCES_ACCUMULATORS_H

typedef struct PfoAccumulator
{
	uint32 row;
	float sum;
	bool estimated;
} PfoAccumulator;

#define PFO_ACCUMULATOR_BYTES (sizeof(PfoAccumulator) + 2 * sizeof(uint32))

typedef struct PfoAccumulators
{
	PfoAccumulator *entries;
	uint32 count;
	uint32 room;
	uint32 *table; /* of twice the room: 0, or an entry's number plus 1 */
	int shift;
} PfoAccumulators;

/* The bytes that making room for that many more would allocate, past the first room. */
static inline size_t
pfo_accumulators_growth(const PfoAccumulators *sums, uint64 more)
{
	return sums->count + more > sums->room
			   ? 2 * (size_t) sums->room * PFO_ACCUMULATOR_BYTES
			   : 0;
}

/* Makes room for that many more entries. All zeros is a table with no room. */
extern void pfo_accumulators_reserve(PfoAccumulators *sums, uint64 more);

static inline uint32 *
pfo_accumulators_place(const PfoAccumulators *sums, uint32 row)
{
	uint64 mask = PG_UINT64_MAX >> sums->shift;
	uint64 place = row * UINT64CONST(0x9e3779b97f4a7c15) >> sums->shift;

	while (sums->table[place] != 0 && sums->entries[sums->table[place] - 1].row != row)
		place = (place + 1) & mask;
	return &sums->table[place];
}

/* Finds an entry, or adds it in room that was reserved. */
static inline PfoAccumulator *
pfo_accumulators_meet(PfoAccumulators *sums, uint32 row)
{
	uint32 *place = pfo_accumulators_place(sums, row);

	if (*place == 0)
	{
		sums->entries[sums->count] = (PfoAccumulator){row, 0, false};
		*place = ++sums->count;
	}
	return &sums->entries[*place - 1];
}

static inline bool
pfo_accumulators_estimated(const PfoAccumulators *sums, uint32 row)
{
	uint32 number = sums->count > 0 ? *pfo_accumulators_place(sums, row) : 0;

	return number != 0 && sums->entries[number - 1].estimated;
}

#endif
