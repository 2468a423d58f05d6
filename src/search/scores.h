/*
 * The entries of a keyed snapshot that one search has met, with the sum of the
 * products that their postings gave. A sparse search does little else than add to
 * these and go through them, so they lie densely, behind a table of their numbers.
 */
#ifndef PFO_SEARCH_SCORES_H
#define PFO_SEARCH_SCORES_H

typedef struct PfoScore
{
	uint32 row;
	float sum;
	bool estimated;
} PfoScore;

#define PFO_SCORE_BYTES (sizeof(PfoScore) + 2 * sizeof(uint32))

typedef struct PfoScores
{
	PfoScore *entries;
	uint32 count;
	uint32 room;
	uint32 *table; /* of twice the room: 0, or an entry's number plus 1 */
	int shift;
} PfoScores;

/* The bytes that making room for that many more would allocate, past the first room. */
static inline size_t
pfo_scores_growth(const PfoScores *scores, uint64 more)
{
	return scores->count + more > scores->room
			   ? 2 * (size_t) scores->room * PFO_SCORE_BYTES
			   : 0;
}

/* Makes room for that many more entries. All zeros is a table with no room. */
extern void pfo_scores_reserve(PfoScores *scores, uint64 more);

static inline uint32 *
pfo_scores_place(const PfoScores *scores, uint32 row)
{
	uint64 mask = PG_UINT64_MAX >> scores->shift;
	uint64 place = row * UINT64CONST(0x9e3779b97f4a7c15) >> scores->shift;

	while (scores->table[place] != 0 &&
		   scores->entries[scores->table[place] - 1].row != row)
		place = (place + 1) & mask;
	return &scores->table[place];
}

/* Finds an entry, or adds it in room that was reserved. */
static inline PfoScore *
pfo_scores_meet(PfoScores *scores, uint32 row)
{
	uint32 *place = pfo_scores_place(scores, row);

	if (*place == 0)
	{
		scores->entries[scores->count] = (PfoScore){row, 0, false};
		*place = ++scores->count;
	}
	return &scores->entries[*place - 1];
}

static inline bool
pfo_scores_estimated(const PfoScores *scores, uint32 row)
{
	uint32 number = scores->count > 0 ? *pfo_scores_place(scores, row) : 0;

	return number != 0 && scores->entries[number - 1].estimated;
}

#endif
