/*
 * Looking up slots, reading their postings and estimating entries.
 */
#include "postgres.h"

#include "core/bloom.h"
#include "search/sources/keyed.h"

#define WARM_AHEAD 4

#define SWEEP_BYTES (2 * BLCKSZ)
#define SWEEP_ROWS 256

/* With no more matches than this for each probe, estimating them all is cheapest. */
#define FEW_PER_PROBE 8

/* Probing a bucket costs about as much as sweeping this many entries. */
#define SWEPT_PER_PROBE 64

void *
pfo_keyed_source(PfoCursor *cursor, PfoViewed *viewed, const PfoSourceOps *ops,
				 size_t size)
{
	PfoKeyedSource *keyed = pfo_snapshot_source(cursor, viewed, ops, size);

	pfo_source_match(cursor, &keyed->base);
	return keyed;
}

static uint64
section_size(const PfoKeyedSource *keyed, int section)
{
	return keyed->base.snapshot->header->sections[section].size;
}

static bool
passes_bloom(PfoCursor *cursor, PfoKeyedSource *keyed, uint64 key)
{
	uint32 blocks = section_size(keyed, PFO_BLOOM_SECTION) / PFO_BLOOM_BLOCK_BYTES;
	const uint8 *block =
		pfo_source_read(cursor, &keyed->base, PFO_BLOOM_SECTION,
						(uint64) pfo_bloom_block(key, blocks) * PFO_BLOOM_BLOCK_BYTES,
						PFO_BLOOM_BLOCK_BYTES);

	return block && pfo_bloom_test(block, key);
}

bool
pfo_keyed_look_up(PfoCursor *cursor, PfoKeyedSource *keyed, uint64 key,
				  PfoPostings *found)
{
	uint64 fence = 0;
	uint64 count;
	const PfoSlot *slots;

	keyed->lookups++;
	if (!cursor->request->without_bloom && !passes_bloom(cursor, keyed, key))
	{
		cursor->counters->bloom_skips++;
		return false;
	}
	for (uint64 left = section_size(keyed, PFO_FENCES_SECTION) / sizeof(uint64); left > 1;
		 left -= left / 2)
	{
		const uint64 *middle =
			pfo_source_read(cursor, &keyed->base, PFO_FENCES_SECTION,
							(fence + left / 2) * sizeof(uint64), sizeof(uint64));

		if (!middle)
			return false;
		fence += *middle <= key ? left / 2 : 0;
	}
	count = section_size(keyed, PFO_DIRECTORY_SECTION) / sizeof(PfoSlot) -
			fence * PFO_FENCE_STEP;
	count = Min(count, PFO_FENCE_STEP + 1);
	slots = pfo_source_read(cursor, &keyed->base, PFO_DIRECTORY_SECTION,
							fence * PFO_FENCE_STEP * sizeof(PfoSlot),
							count * sizeof(PfoSlot));
	for (uint64 i = 0; slots && i + 1 < count; i++)
		if (slots[i].key == key)
		{
			*found = (PfoPostings){slots[i].first & PFO_BELOW_WEIGHT,
								   slots[i + 1].first & PFO_BELOW_WEIGHT,
								   slots[i].first >> PFO_WEIGHT_SHIFT};
			return true;
		}
	cursor->counters->bloom_false_positives++;
	return false;
}

int
pfo_keyed_take(PfoCursor *cursor, PfoKeyedSource *keyed, PfoPostings *postings,
			   PfoPosting *out)
{
	int count = (int) Min(postings->end - postings->first, PFO_TERM_BUCKET);

	if (count == 0 ||
		!pfo_cursor_poll(cursor, pfo_accumulators_growth(&keyed->sums, count)))
		return 0;
	if (!pfo_keyed_read_postings(cursor->index, cursor->encoding, keyed->base.snapshot,
								 postings->first, count, out))
	{
		pfo_cursor_lose(cursor, &keyed->base.source);
		return 0;
	}
	pfo_accumulators_reserve(&keyed->sums, count);
	postings->first += count;
	cursor->counters->entries += count;
	return count;
}

static bool
find_extent(PfoCursor *cursor, PfoKeyedSource *keyed, uint32 row, PfoSection *extent)
{
	if (pfo_keyed_extent(cursor->index, cursor->encoding, keyed->base.snapshot, row,
						 extent))
		return true;
	pfo_cursor_lose(cursor, &keyed->base.source);
	return false;
}

static void
offer(PfoCursor *cursor, PfoKeyedSource *keyed, uint32 row, const void *sketch,
	  PfoSection extent)
{
	pfo_cursor_offer(
		cursor, &keyed->base.source, row,
		pfo_source_estimate(cursor, &keyed->base, sketch, extent.start, extent.size));
	cursor->counters->sketches++;
}

void
pfo_keyed_estimate(PfoCursor *cursor, PfoKeyedSource *keyed, PfoAccumulator *const *met,
				   int count)
{
	const PfoSnapshot *snapshot = keyed->base.snapshot;
	PfoSection extents[PFO_TERM_BUCKET];

	if (!pfo_cursor_poll(cursor, 0))
		return;
	for (int i = 0; i < count; i++)
		if (!find_extent(cursor, keyed, met[i]->row, &extents[i]))
			return;
	for (int i = 0; cursor->request->cold && i < count; i++)
		pfo_snapshot_prefetch(cursor->index, snapshot, PFO_ITEMS_SECTION(0),
							  extents[i].start, extents[i].size);
	for (int i = 0, warmed = 1; i < count; i++)
	{
		const void *sketch;

		for (; warmed < Min(count, i + 1 + WARM_AHEAD); warmed++)
			pfo_snapshot_warm(snapshot, PFO_ITEMS_SECTION(0), extents[warmed].start,
							  extents[warmed].size);
		sketch = pfo_source_read(cursor, &keyed->base, PFO_ITEMS_SECTION(0),
								 extents[i].start, extents[i].size);
		if (!sketch)
			return;
		offer(cursor, keyed, met[i]->row, sketch, extents[i]);
		met[i]->estimated = true;
		keyed->estimates++;
	}
}

bool
pfo_keyed_sweep(PfoCursor *cursor, PfoKeyedSource *keyed)
{
	const PfoMatches *matches = &keyed->base.matches;
	uint32 ranked = keyed->base.snapshot->header->ranked;
	PfoSection extents[SWEEP_ROWS];
	const char *bytes = NULL;
	uint32 count = 0;
	size_t size = 0;

	if (!pfo_cursor_poll(cursor, 0))
		return false;
	keyed->swept = pfo_next_match(matches, keyed->swept, ranked);
	for (; count < Min(ranked - keyed->swept, SWEEP_ROWS) &&
		   pfo_matches_row(matches, keyed->swept + count);
		 count++)
	{
		if (!find_extent(cursor, keyed, keyed->swept + count, &extents[count]))
			return false;
		if (size + extents[count].size > SWEEP_BYTES)
			break;
		size += extents[count].size;
	}
	if (count > 0 && !(bytes = pfo_source_read(cursor, &keyed->base, PFO_ITEMS_SECTION(0),
											   extents[0].start, size)))
		return false;
	for (uint32 i = 0; i < count; i++, keyed->swept++)
	{
		if (!pfo_accumulators_estimated(&keyed->sums, keyed->swept))
			offer(cursor, keyed, keyed->swept, bytes, extents[i]);
		bytes += extents[i].size;
	}
	cursor->counters->entries += count;
	if (keyed->swept == ranked)
		keyed->base.source.floor = INFINITY;
	return keyed->swept < ranked;
}

void
pfo_keyed_sweep_all(PfoCursor *cursor, PfoKeyedSource *keyed)
{
	while (pfo_keyed_sweep(cursor, keyed))
		continue;
}

void
pfo_keyed_count_visit(PfoCursor *cursor, PfoKeyedSource *keyed, int matched, int taken)
{
	keyed->visited += matched < taken ? (double) matched / taken : 1;
	keyed->passed_over += taken - matched;
	cursor->counters->buckets += matched > 0;
	cursor->counters->excluded_buckets += matched == 0;
}

bool
pfo_keyed_sweep_if_cheaper(PfoCursor *cursor, PfoKeyedSource *keyed, double budget,
						   double share)
{
	const PfoSnapshotHeader *header = keyed->base.snapshot->header;
	const PfoMatches *matches = &keyed->base.matches;

	if (keyed->base.source.floor < INFINITY && pfo_keyed_may_sweep(cursor) &&
		((budget >= share * header->buckets &&
		  budget * SWEPT_PER_PROBE >= header->ranked) ||
		 (matches->bits && matches->ranked <= FEW_PER_PROBE * budget)))
		pfo_keyed_sweep_all(cursor, keyed);
	return keyed->base.source.floor == INFINITY || keyed->base.source.dropped;
}
