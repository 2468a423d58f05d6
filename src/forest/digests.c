/*
 * Digests, laid out so that a condition is tested on 64 entries at a time:
 *
 *   for each column, a key for each entry, and a bit for each that has a set instead
 *   the slices: for each bit of a signature, that bit of every entry's
 *   the TIDs
 *
 * An entry has one signature, a Bloom filter of the sets in all its columns.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "core/assert.h"
#include "core/random.h"
#include "forest/digests.h"

/*
 * With 3 bits for each key among 512, a key falsely seems to be in one of 200 sets of 30
 * keys, and in one of 40,000 sets of 5.
 */
#define SLICE_BITS 9
#define SLICES (1 << SLICE_BITS)
#define SLICES_PER_KEY 3

struct PfoDigests
{
	uint32 room;
	int columns;
	uint64 words[FLEXIBLE_ARRAY_MEMBER];
};

/* These give places among the words. */

static size_t
keys_at(const PfoDigests *digests, int column)
{
	return (size_t) column * digests->room;
}

static size_t
sets_at(const PfoDigests *digests, int column)
{
	return keys_at(digests, digests->columns) + (size_t) column * (digests->room / 64);
}

static size_t
slice_at(const PfoDigests *digests, int slice)
{
	return sets_at(digests, digests->columns + slice);
}

static size_t
tids_at(const PfoDigests *digests)
{
	return slice_at(digests, digests->columns > 0 ? SLICES : 0);
}

static size_t
slice_for(const PfoDigests *digests, int column, uint64 key, int which)
{
	uint64 hash = pfo_mix(key ^ (uint64) (column + 1) << 32);

	return slice_at(digests, (int) ((hash >> which * SLICE_BITS) % SLICES));
}

size_t
pfo_digests_size(uint32 room, int columns)
{
	PfoDigests digests = {room, columns};

	return offsetof(PfoDigests, words) + tids_at(&digests) * sizeof(uint64) +
		   room * sizeof(ItemPointerData);
}

void
pfo_digests_init(PfoDigests *digests, uint32 room, int columns)
{
	PFO_ASSERT(room % 64 == 0);
	digests->room = room;
	digests->columns = columns;
	memset(digests->words + sets_at(digests, 0), 0,
		   (tids_at(digests) - sets_at(digests, 0)) * sizeof(uint64));
}

void
pfo_digests_write(PfoDigests *digests, uint32 number, const PfoEntry *entry)
{
	uint64 *own_words = digests->words + number / 64;
	uint64 bit = UINT64CONST(1) << number % 64;

	PFO_ASSERT(number < digests->room);
	((ItemPointerData *) (digests->words + tids_at(digests)))[number] = entry->tid;
	for (int column = 0; column < digests->columns; column++)
	{
		PfoFilterKeys keys;

		pfo_entry_keys(entry, column, &keys);
		digests->words[keys_at(digests, column) + number] =
			keys.count == 1 ? keys.keys[0] : PFO_FILTER_LEAST;
		if (keys.count == 1)
			continue;
		own_words[sets_at(digests, column)] |= bit;
		for (int i = 0; i < keys.count; i++)
			for (int which = 0; which < SLICES_PER_KEY; which++)
				own_words[slice_for(digests, column, keys.keys[i], which)] |= bit;
	}
}

/* These each take one word's entries, and return those among "wanted" that pass. */

static uint64
match_keys(const PfoDigests *digests, const PfoFilter *filter, uint32 word, uint64 wanted)
{
	const uint64 *keys =
		digests->words + keys_at(digests, filter->column) + (size_t) word * 64;
	bool any_value = filter->kind == PFO_FILTER_NOT_NULL;
	uint64 least = any_value ? PFO_FILTER_LEAST : filter->ranges[0].least;
	uint64 width =
		(any_value ? PG_UINT64_MAX : filter->ranges[filter->range_count - 1].most) -
		least;
	uint64 passing = 0;

	/* First the span of all the ranges, with no branch. */
	for (int i = pg_leftmost_one_pos64(wanted); i >= 0; i--)
		passing =
			2 * passing + ((keys[i] - least <= width) | (keys[i] == PFO_FILTER_UNKNOWN));
	passing &= wanted;
	for (uint64 left = filter->range_count > 1 ? passing : 0; left != 0; left &= left - 1)
	{
		int i = pg_rightmost_one_pos64(left);

		passing ^= (uint64) !pfo_filter_passes_key(filter, keys[i]) << i;
	}
	return passing;
}

static uint64
match_sets(const PfoDigests *digests, const PfoFilter *filter, uint32 word, uint64 wanted)
{
	uint64 passing = 0;

	if (filter->kind == PFO_FILTER_NOT_NULL)
		return wanted;
	for (int i = 0; i < filter->range_count && passing != wanted; i++)
	{
		const PfoKeyRange *range = &filter->ranges[i];
		uint64 having = wanted;

		for (int which = 0; range->least == range->most && which < SLICES_PER_KEY;
			 which++)
			having &=
				digests->words[slice_for(digests, filter->column, range->least, which) +
							   word];
		passing |= having;
	}
	return passing;
}

static uint64
match_filter(const PfoDigests *digests, const PfoFilter *filter, uint32 word,
			 uint64 wanted)
{
	uint64 passing = 0;
	uint64 sets;
	ListCell *cell;

	if (!filter || wanted == 0)
		return wanted;
	if (filter->kind == PFO_FILTER_ALL_OF || filter->kind == PFO_FILTER_ANY_OF)
	{
		check_stack_depth();
		foreach (cell, filter->parts)
			if (filter->kind == PFO_FILTER_ALL_OF)
				wanted = match_filter(digests, lfirst(cell), word, wanted);
			else
				passing |= match_filter(digests, lfirst(cell), word, wanted & ~passing);
		return filter->kind == PFO_FILTER_ALL_OF ? wanted : passing;
	}
	sets = wanted & digests->words[sets_at(digests, filter->column) + word];
	if (sets != 0)
		passing = match_sets(digests, filter, word, sets);
	if (sets != wanted)
		passing |= match_keys(digests, filter, word, wanted & ~sets);
	return passing;
}

static uint64
match_tids(const PfoDigests *digests, const PfoTidSet *set, uint32 word, uint64 wanted)
{
	const ItemPointerData *tids =
		(const ItemPointerData *) (digests->words + tids_at(digests)) +
		(size_t) word * 64;

	for (uint64 left = set ? wanted : 0; left != 0; left &= left - 1)
	{
		int i = pg_rightmost_one_pos64(left);

		wanted ^= (uint64) !pfo_tid_set_has(set, &tids[i]) << i;
	}
	return wanted;
}

uint64 *
pfo_digests_match(const PfoDigests *digests, uint32 entries,
				  const PfoSearchRequest *request)
{
	uint64 *passing = palloc0((entries / 64 + 1) * sizeof(uint64));

	PFO_ASSERT(entries <= digests->room);
	for (uint32 word = 0; word * 64 < entries; word++)
	{
		uint64 present = PG_UINT64_MAX >> (64 - Min(entries - word * 64, 64));

		passing[word] = match_tids(digests, request->tids, word,
								   match_filter(digests, request->filter, word, present));
	}
	return passing;
}
