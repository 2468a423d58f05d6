/*
 * The entries of a keyed snapshot that one search has met, with the sum of the
 * products that their postings gave. A sparse search does little else than add to
 * these and go through them, so they lie densely, behind a table of their numbers.
 */
#ifndef PFO_SEARCH_SCORES_H
#define PFO_SEARCH_SCORES_H

typedef struct PfoTallied
{
	uint32 row;
	float sum;
	bool estimated;
} PfoTallied;

typedef struct PfoTally
{
	PfoTallied *entries;
	uint32 count;
	uint32 room;
	uint32 *table; /* of twice the room: 0, or an entry's number plus 1 */
	int shift;
} PfoTally;

/* Makes room for that many more entries. All zeros is a tally with no room. */
extern void pfo_tally_reserve(PfoTally *tally, uint64 more);

static inline uint32 *
pfo_tally_place(const PfoTally *tally, uint32 row)
{
	uint64 mask = PG_UINT64_MAX >> tally->shift;
	uint64 place = row * UINT64CONST(0x9e3779b97f4a7c15) >> tally->shift;

	while (tally->table[place] != 0 && tally->entries[tally->table[place] - 1].row != row)
		place = (place + 1) & mask;
	return &tally->table[place];
}

/* Finds an entry, or adds it in room that was reserved. */
static inline PfoTallied *
pfo_tally_meet(PfoTally *tally, uint32 row)
{
	uint32 *place = pfo_tally_place(tally, row);

	if (*place == 0)
	{
		tally->entries[tally->count] = (PfoTallied){row, 0, false};
		*place = ++tally->count;
	}
	return &tally->entries[*place - 1];
}

static inline bool
pfo_tally_estimated(const PfoTally *tally, uint32 row)
{
	uint32 number = tally->count > 0 ? *pfo_tally_place(tally, row) : 0;

	return number != 0 && tally->entries[number - 1].estimated;
}

#endif
