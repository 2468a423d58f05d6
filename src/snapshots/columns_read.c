/*
 * Reads a filter column.
 *
 * A checkpoint is a bitmap of the rows that stand an odd number of times in all the
 * postings before it. Two of them give a long stretch at once, by exclusive or, and
 * leave at most an eighth of the rows' worth of postings to read at its ends.
 */
#include "postgres.h"

#include "core/assert.h"
#include "core/postings.h"
#include "entries/filter_keys.h"
#include "snapshots/columns.h"

#define POSTINGS_AT_A_TIME 2048
#define WORDS_AT_A_TIME 1024
#define RANGES_AT_A_TIME 1024

static void
malformed(const PfoColumn *column, uint64 offset)
{
	pfo_snapshot_corrupt(column->index, column->snapshot, PFO_COLUMNS_SECTION, offset,
						 "A filter column is malformed.");
}

static bool
read_bytes(const PfoColumn *column, uint64 offset, size_t size, void *out)
{
	const void *bytes = pfo_snapshot_hold(column->index, column->snapshot, column->held,
										  PFO_COLUMNS_SECTION, offset, size, out);

	if (bytes && bytes != out)
		memcpy(out, bytes, size);
	return bytes != NULL;
}

static void
release_and_poll(const PfoColumn *column)
{
	if (column->held)
		pfo_release_page(column->held);
	pfo_poll();
}

bool
pfo_column_open(const PfoIndex *index, const PfoEncoding *encoding, PfoSnapshot *snapshot,
				int number, PfoColumn *column)
{
	const PfoStoredColumn *stored = &column->stored;
	uint64 offset = snapshot->header->sections[PFO_COLUMNS_SECTION].size -
					(encoding->columns - number) * sizeof(PfoStoredColumn);

	PFO_ASSERT(number >= 0 && number < encoding->columns);
	*column = (PfoColumn){index, snapshot, pfo_header_rows(snapshot->header)};
	if (!read_bytes(column, offset, sizeof(PfoStoredColumn), &column->stored))
		return false;
	if (stored->key_bytes > sizeof(uint64) || stored->start_bytes > sizeof(uint32) ||
		(uint64) stored->nulls + stored->unknowns + stored->keys > stored->count)
		malformed(column, offset);
	return true;
}

static uint64
number_at(const uint8 *bytes, int size)
{
	uint64 number = 0;

	while (size-- > 0)
		number = number << 8 | bytes[size];
	return number;
}

/* A key of the dictionary and its first posting. Past the last, all postings end. */
static bool
read_key(const PfoColumn *column, uint32 place, uint64 *key, uint32 *start)
{
	const PfoStoredColumn *stored = &column->stored;
	size_t size = stored->key_bytes + stored->start_bytes;
	uint8 bytes[sizeof(uint64) + sizeof(uint32)];

	PFO_ASSERT(place <= stored->keys);
	*key = PG_UINT64_MAX;
	*start = stored->count;
	if (place == stored->keys)
		return true;
	if (!read_bytes(column, stored->dictionary + place * size, size, bytes))
		return false;
	*key = stored->least + number_at(bytes, stored->key_bytes);
	*start = (uint32) number_at(bytes + stored->key_bytes, stored->start_bytes);
	if (*start >= stored->count)
		malformed(column, stored->dictionary + place * size);
	return true;
}

/*
 * Finds the first posting whose key is at least, or else is above, that one. The key lies
 * no earlier in the dictionary than *place, which is moved up to it. The search gallops
 * from there, starting with the given stride, so rising keys stay on one page for long.
 */
static bool
find_posting(const PfoColumn *column, uint64 key, bool above, uint32 *place,
			 uint64 stride, uint32 *posting)
{
	const PfoStoredColumn *stored = &column->stored;
	uint32 high = stored->keys;

	*posting = stored->count;
	if (above && key == PG_UINT64_MAX)
		return true;
	key += above;
	if (key <= PFO_FILTER_LEAST || key <= stored->least)
	{
		*posting = (key > PFO_FILTER_NULL ? stored->nulls : 0) +
				   (key > PFO_FILTER_UNKNOWN ? stored->unknowns : 0);
		return true;
	}
	for (; *place < high; stride = Min(2 * stride, stored->keys))
	{
		uint32 middle = *place + Min(stride, (high - *place) / 2);
		uint64 found;
		uint32 start;

		if (!read_key(column, middle, &found, &start))
			return false;
		if (found < key)
			*place = middle + 1;
		else
		{
			high = middle;
			*posting = start;
		}
	}
	return true;
}

/* Reads up to POSTINGS_AT_A_TIME. */
static bool
read_rows(const PfoColumn *column, uint32 first, uint32 count, uint32 *rows)
{
	PfoPostingShape shape = pfo_posting_shape(column->rows, false);
	uint64 bit = (uint64) first * shape.bits;
	uint64 offset = column->stored.postings + bit / 8;
	size_t size = pfo_postings_size(shape, (uint64) first + count) - bit / 8;
	uint8 bytes[POSTINGS_AT_A_TIME * sizeof(uint32) + 2 * sizeof(uint64)];
	uint32 most = 0;

	PFO_ASSERT(count <= POSTINGS_AT_A_TIME);
	if (count == POSTINGS_AT_A_TIME)
		release_and_poll(column);
	if (!read_bytes(column, offset, size, bytes))
		return false;
	memset(bytes + size, 0, sizeof(uint64));
	for (size_t i = 0; i < count; i++)
	{
		rows[i] = pfo_posting_unpack(shape, bytes, bit % 8 + i * shape.bits).row;
		most = Max(most, rows[i]);
	}
	if (most >= column->rows)
		malformed(column, offset);
	return true;
}

/* Sets or flips the bits of the rows in a stretch of postings. */
static bool
apply_postings(const PfoColumn *column, uint32 first, uint32 end, bool flip,
			   uint64 *bitmap)
{
	uint32 rows[POSTINGS_AT_A_TIME];

	for (uint32 count; first < end; first += count)
	{
		count = Min(end - first, POSTINGS_AT_A_TIME);
		if (!read_rows(column, first, count, rows))
			return false;
		for (uint32 i = 0; flip && i < count; i++)
			bitmap[rows[i] / 64] ^= UINT64CONST(1) << rows[i] % 64;
		for (uint32 i = 0; !flip && i < count; i++)
			bitmap[rows[i] / 64] |= UINT64CONST(1) << rows[i] % 64;
	}
	return true;
}

/* Checkpoint 0 is empty, and is not stored. */
static bool
flip_checkpoint(const PfoColumn *column, uint32 number, uint64 *bitmap)
{
	size_t words = pfo_bitmap_words(column->rows);
	uint64 start = column->stored.checkpoints + (number - 1) * words * sizeof(uint64);
	uint64 some[WORDS_AT_A_TIME];

	for (size_t done = 0, count; number > 0 && done < words; done += count)
	{
		count = Min(words - done, WORDS_AT_A_TIME);
		if (!read_bytes(column, start + done * sizeof(uint64), count * sizeof(uint64),
						some))
			return false;
		for (size_t i = 0; i < count; i++)
			bitmap[done + i] ^= some[i];
	}
	if (column->rows % 64 != 0 && bitmap[words - 1] >> column->rows % 64 != 0)
		malformed(column, start);
	return true;
}

static uint32
nearest_checkpoint(const PfoColumn *column, uint32 posting)
{
	uint64 step = pfo_checkpoint_step(column->rows);

	return (uint32) Min((posting + step / 2) / step, column->stored.count / step);
}

/* Flips the rows of all postings before that one. */
static bool
flip_up_to(const PfoColumn *column, uint32 posting, uint64 *bitmap)
{
	uint32 number = nearest_checkpoint(column, posting);
	uint32 at = number * pfo_checkpoint_step(column->rows);

	return flip_checkpoint(column, number, bitmap) &&
		   apply_postings(column, Min(at, posting), Max(at, posting), true, bitmap);
}

static int64
postings_from_checkpoint(const PfoColumn *column, uint32 posting)
{
	return llabs((int64) posting - (int64) nearest_checkpoint(column, posting) *
									   pfo_checkpoint_step(column->rows));
}

/* Sets the bits of the rows in a stretch of postings, where no row stands twice. */
static bool
mark_postings(const PfoColumn *column, uint32 first, uint32 end, uint64 *bitmap)
{
	size_t words = pfo_bitmap_words(column->rows);
	uint64 *stretch;
	bool whole;

	if ((int64) end - first <= postings_from_checkpoint(column, first) +
								   postings_from_checkpoint(column, end) + (int64) words)
		return apply_postings(column, first, end, false, bitmap);
	stretch = palloc0(words * sizeof(uint64));
	whole = flip_up_to(column, first, stretch) && flip_up_to(column, end, stretch);
	for (size_t i = 0; i < words; i++)
		bitmap[i] |= stretch[i];
	pfree(stretch);
	return whole;
}

/* All look-ups come before all postings, so that it does not hop between their pages. */
static bool
mark_ranges(const PfoColumn *column, const PfoKeyRange *ranges, int count, uint32 *place,
			uint64 stride, uint64 *bitmap)
{
	uint32 firsts[RANGES_AT_A_TIME];
	uint32 ends[RANGES_AT_A_TIME];

	for (int i = 0; i < count; i++)
		if (!find_posting(column, ranges[i].least, false, place, stride, &firsts[i]) ||
			!find_posting(column, ranges[i].most, true, place, 1, &ends[i]))
			return false;
	for (int i = 0; i < count; i++)
		if (!mark_postings(column, firsts[i], ends[i], bitmap))
			return false;
	return true;
}

bool
pfo_column_mark(const PfoColumn *column, const PfoKeyRange *ranges, int count,
				uint64 *bitmap)
{
	PfoHeldPage held = {0};
	PfoColumn in_place = *column;
	uint32 place = 0;
	bool whole = true;

	in_place.held = &held;
	for (int done = 0; done < count && whole; done += RANGES_AT_A_TIME)
	{
		whole = mark_ranges(&in_place, ranges + done, Min(count - done, RANGES_AT_A_TIME),
							&place, column->stored.keys / count + 1, bitmap);
		release_and_poll(&in_place);
	}
	return whole;
}

bool
pfo_column_invert(const PfoColumn *column, int number, PfoPairSort *sort)
{
	const PfoStoredColumn *stored = &column->stored;
	uint32 rows[POSTINGS_AT_A_TIME];
	uint64 key = PFO_FILTER_UNKNOWN;
	uint32 place = 0;
	uint64 next_key;
	uint32 next_start;

	if (!read_key(column, place, &next_key, &next_start))
		return false;
	if (next_start != stored->nulls + stored->unknowns)
		malformed(column, stored->dictionary);
	for (uint32 posting = 0; posting < stored->count; posting++)
	{
		uint32 held = posting % POSTINGS_AT_A_TIME;

		if (held == 0 &&
			!read_rows(column, posting, Min(stored->count - posting, POSTINGS_AT_A_TIME),
					   rows))
			return false;
		if (posting == next_start)
		{
			if (next_key <= key)
				malformed(column, stored->dictionary);
			key = next_key;
			if (!read_key(column, ++place, &next_key, &next_start))
				return false;
		}
		pfo_pair_sort_put(sort,
						  (PfoPair){(uint64) rows[held] * INDEX_MAX_KEYS + number,
									posting < stored->nulls ? PFO_FILTER_NULL : key});
	}
	if (place != stored->keys)
		malformed(column, stored->dictionary);
	return true;
}

bool
pfo_column_check(const PfoColumn *column)
{
	uint32 step = pfo_checkpoint_step(column->rows);
	size_t words = pfo_bitmap_words(column->rows);
	uint64 *left = palloc0(words * sizeof(uint64));

	for (uint32 number = 1; number <= column->stored.count / step; number++)
	{
		if (!flip_checkpoint(column, number - 1, left) ||
			!apply_postings(column, (number - 1) * step, number * step, true, left) ||
			!flip_checkpoint(column, number, left))
			return false;
		for (size_t i = 0; i < words; i++)
			if (left[i] != 0)
				malformed(column, column->stored.checkpoints);
	}
	pfree(left);
	return true;
}
