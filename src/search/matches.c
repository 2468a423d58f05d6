/*
 * Works a filter out over a snapshot's columns, as a bitmap of its rows.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "search/matches.h"

#define TIDS_AT_A_TIME 1024

typedef struct Matcher
{
	const PfoIndex *index;
	const PfoEncoding *encoding;
	PfoSnapshot *snapshot;
	uint32 rows;
	size_t words;
} Matcher;

static bool mark(const Matcher *matcher, const PfoFilter *filter, uint64 *bits);

static void
set_all(const Matcher *matcher, uint64 *bits)
{
	memset(bits, 0xff, matcher->words * sizeof(uint64));
	bits[matcher->words - 1] >>= -matcher->rows % 64;
}

static bool
mark_key(const PfoColumn *column, uint64 key, uint64 *bits)
{
	return pfo_column_mark(column, &(PfoKeyRange){key, key}, 1, bits);
}

static bool
mark_column(const Matcher *matcher, const PfoFilter *filter, uint64 *bits)
{
	PfoColumn column;
	uint64 *nulls;
	bool whole;

	if (!pfo_column_open(matcher->index, matcher->encoding, matcher->snapshot,
						 filter->column, &column))
		return false;
	if (filter->kind == PFO_FILTER_RANGES)
		return pfo_column_mark(&column, filter->ranges, filter->range_count, bits) &&
			   mark_key(&column, PFO_FILTER_UNKNOWN, bits);
	nulls = palloc0(matcher->words * sizeof(uint64));
	whole = mark_key(&column, PFO_FILTER_NULL, nulls);
	for (size_t i = 0; i < matcher->words; i++)
		bits[i] |= ~nulls[i];
	bits[matcher->words - 1] &= PG_UINT64_MAX >> -matcher->rows % 64;
	pfree(nulls);
	return whole;
}

static bool
mark_all_of(const Matcher *matcher, const List *parts, uint64 *bits)
{
	uint64 *all = palloc(2 * matcher->words * sizeof(uint64));
	uint64 *part = all + matcher->words;
	uint64 any = 1;
	bool whole = true;

	set_all(matcher, all);
	for (int n = 0; n < list_length(parts) && any && whole; n++)
	{
		memset(part, 0, matcher->words * sizeof(uint64));
		whole = mark(matcher, list_nth(parts, n), part);
		any = 0;
		for (size_t i = 0; i < matcher->words; i++)
			any |= all[i] &= part[i];
	}
	for (size_t i = 0; i < matcher->words; i++)
		bits[i] |= all[i];
	pfree(all);
	return whole;
}

/* Sets the bits of the rows that pass, and leaves the others as they are. */
static bool
mark(const Matcher *matcher, const PfoFilter *filter, uint64 *bits)
{
	ListCell *cell;

	check_stack_depth();
	if (filter->kind == PFO_FILTER_ALL_OF)
		return mark_all_of(matcher, filter->parts, bits);
	if (filter->kind != PFO_FILTER_ANY_OF)
		return mark_column(matcher, filter, bits);
	foreach (cell, filter->parts)
		if (!mark(matcher, lfirst(cell), bits))
			return false;
	return true;
}

static Matcher
begin_matching(const PfoIndex *index, const PfoEncoding *encoding, PfoSnapshot *snapshot)
{
	uint32 rows = pfo_header_rows(snapshot->header);

	return (Matcher){index, encoding, snapshot, rows, pfo_bitmap_words(rows)};
}

static PfoMatches
count_ranked(const Matcher *matcher, uint64 *bits)
{
	uint32 ranked = matcher->snapshot->header->ranked;

	return (PfoMatches){
		bits,
		pg_popcount((const char *) bits, (int) (ranked / 64 * sizeof(uint64))) +
			pg_popcount64(bits[ranked / 64] & ((UINT64CONST(1) << ranked % 64) - 1))};
}

bool
pfo_match_filter(const PfoIndex *index, const PfoEncoding *encoding,
				 PfoSnapshot *snapshot, const PfoFilter *filter, PfoMatches *matches)
{
	Matcher matcher = begin_matching(index, encoding, snapshot);
	uint64 *bits = palloc0((matcher.words + 1) * sizeof(uint64));

	if (!mark(&matcher, filter, bits))
		return false;
	*matches = count_ranked(&matcher, bits);
	return true;
}

bool
pfo_match_tids(const PfoIndex *index, PfoSnapshot *snapshot, const PfoTidSet *tids,
			   PfoMatches *matches)
{
	Matcher matcher = begin_matching(index, NULL, snapshot);
	uint64 *bits = palloc0((matcher.words + 1) * sizeof(uint64));
	ItemPointerData scratch[TIDS_AT_A_TIME];

	for (uint32 first = 0, count; first < matcher.rows; first += count)
	{
		CHECK_FOR_INTERRUPTS();
		count = Min(matcher.rows - first, TIDS_AT_A_TIME);
		if (!pfo_snapshot_view(index, snapshot, PFO_ROWS_SECTION,
							   first * sizeof(ItemPointerData),
							   count * sizeof(ItemPointerData), scratch))
			return false;
		for (uint32 start = 0; start < count; start += 64)
		{
			size_t at = (first + start) / 64;
			uint64 word = 0;

			for (uint32 i = Min(count, start + 64); i-- > start;)
				word = word << 1 | pfo_tid_set_has(tids, &scratch[i]);
			bits[at] = matches->bits ? word & matches->bits[at] : word;
		}
	}
	*matches = count_ranked(&matcher, bits);
	return true;
}
