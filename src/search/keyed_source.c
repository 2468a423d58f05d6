/*
 * Looking up slots, reading their postings and estimating entries.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "core/bloom.h"
#include "search/keyed_source.h"

#define WARM_AHEAD 4

#define SWEEP_BYTES (2 * BLCKSZ)
#define SWEEP_ROWS 256

void *
pfo_keyed_source(PfoSearch *search, PfoSnapshot *snapshot, const PfoSourceOps *ops,
				 size_t size)
{
	PfoKeyedSource *keyed = pfo_snapshot_source(search, snapshot, ops, size);

	keyed->scratch = palloc(SWEEP_BYTES);
	pfo_source_match(search, &keyed->base);
	return keyed;
}

static const void *
view(PfoSearch *search, PfoKeyedSource *keyed, int section, uint64 offset, size_t size)
{
	return pfo_source_view(search, &keyed->base, section, offset, size, keyed->scratch);
}

static uint64
section_size(const PfoKeyedSource *keyed, int section)
{
	return keyed->base.snapshot->header->sections[section].size;
}

static bool
passes_bloom(PfoSearch *search, PfoKeyedSource *keyed, uint64 key)
{
	uint32 blocks = section_size(keyed, PFO_BLOOM_SECTION) / PFO_BLOOM_BLOCK_BYTES;
	const uint8 *block =
		view(search, keyed, PFO_BLOOM_SECTION,
			 (uint64) pfo_bloom_block(key, blocks) * PFO_BLOOM_BLOCK_BYTES,
			 PFO_BLOOM_BLOCK_BYTES);

	return block && pfo_bloom_test(block, key);
}

bool
pfo_keyed_look_up(PfoSearch *search, PfoKeyedSource *keyed, uint64 key,
				  PfoPostings *found)
{
	uint64 fence = 0;
	uint64 count;
	const PfoSlot *slots;

	keyed->lookups++;
	if (!search->without_bloom && !passes_bloom(search, keyed, key))
	{
		search->counters.bloom_skips++;
		return false;
	}
	for (uint64 left = section_size(keyed, PFO_FENCES_SECTION) / sizeof(uint64); left > 1;
		 left -= left / 2)
	{
		const uint64 *middle = view(search, keyed, PFO_FENCES_SECTION,
									(fence + left / 2) * sizeof(uint64), sizeof(uint64));

		if (!middle)
			return false;
		fence += *middle <= key ? left / 2 : 0;
	}
	count = section_size(keyed, PFO_DIRECTORY_SECTION) / sizeof(PfoSlot) -
			fence * PFO_FENCE_STEP;
	count = Min(count, PFO_FENCE_STEP + 1);
	slots = view(search, keyed, PFO_DIRECTORY_SECTION,
				 fence * PFO_FENCE_STEP * sizeof(PfoSlot), count * sizeof(PfoSlot));
	for (uint64 i = 0; slots && i + 1 < count; i++)
		if (slots[i].key == key)
		{
			*found = (PfoPostings){slots[i].first & PFO_BELOW_WEIGHT,
								   slots[i + 1].first & PFO_BELOW_WEIGHT,
								   slots[i].first >> PFO_WEIGHT_SHIFT};
			return true;
		}
	search->counters.bloom_false_positives++;
	return false;
}

int
pfo_keyed_take(PfoSearch *search, PfoKeyedSource *keyed, PfoPostings *postings,
			   PfoPosting *out)
{
	int count = (int) Min(postings->end - postings->first, PFO_TERM_BUCKET);

	CHECK_FOR_INTERRUPTS();
	if (count == 0 ||
		!pfo_search_has_room(search, pfo_scores_growth(&keyed->scores, count)))
		return 0;
	if (!pfo_keyed_read_postings(search->index, search->encoding, keyed->base.snapshot,
								 postings->first, count, out))
	{
		pfo_search_lose(search, &keyed->base.source);
		return 0;
	}
	pfo_scores_reserve(&keyed->scores, count);
	postings->first += count;
	search->counters.entries += count;
	return count;
}

static bool
find_extent(PfoSearch *search, PfoKeyedSource *keyed, uint32 row, PfoSection *extent)
{
	if (pfo_keyed_extent(search->index, search->encoding, keyed->base.snapshot, row,
						 extent))
		return true;
	pfo_search_lose(search, &keyed->base.source);
	return false;
}

static void
offer(PfoSearch *search, PfoKeyedSource *keyed, uint32 row, const void *sketch,
	  PfoSection extent)
{
	const PfoEncoding *encoding = search->encoding;
	PfoEstimate estimate;

	if (!encoding->family->valid(encoding, sketch, extent.size))
		pfo_snapshot_corrupt(search->index, keyed->base.snapshot, PFO_ITEMS_SECTION(0),
							 extent.start, "An entry is malformed.");
	estimate = encoding->family->estimate(encoding, &search->query, sketch, extent.size,
										  search->sketch_deviations);
	pfo_search_offer(search, &keyed->base.source, row, estimate.bound);
	search->counters.sketches++;
}

void
pfo_keyed_estimate(PfoSearch *search, PfoKeyedSource *keyed, PfoScore *const *met,
				   int count)
{
	const PfoSnapshot *snapshot = keyed->base.snapshot;
	PfoSection extents[PFO_TERM_BUCKET];

	CHECK_FOR_INTERRUPTS();
	if (!pfo_search_has_room(search, 0))
		return;
	for (int i = 0; i < count; i++)
		if (!find_extent(search, keyed, met[i]->row, &extents[i]))
			return;
	for (int i = 0; search->cold && i < count; i++)
		pfo_snapshot_prefetch(search->index, snapshot, PFO_ITEMS_SECTION(0),
							  extents[i].start, extents[i].size);
	for (int i = 0, warmed = 1; i < count; i++)
	{
		const void *sketch;

		for (; warmed < Min(count, i + 1 + WARM_AHEAD); warmed++)
			pfo_snapshot_warm(snapshot, PFO_ITEMS_SECTION(0), extents[warmed].start,
							  extents[warmed].size);
		sketch =
			view(search, keyed, PFO_ITEMS_SECTION(0), extents[i].start, extents[i].size);
		if (!sketch)
			return;
		offer(search, keyed, met[i]->row, sketch, extents[i]);
		met[i]->estimated = true;
		keyed->estimates++;
	}
}

bool
pfo_keyed_sweep(PfoSearch *search, PfoKeyedSource *keyed)
{
	const PfoMatches *matches = &keyed->base.matches;
	uint32 ranked = keyed->base.snapshot->header->ranked;
	PfoSection extents[SWEEP_ROWS];
	const char *bytes = NULL;
	uint32 count = 0;
	size_t size = 0;

	CHECK_FOR_INTERRUPTS();
	if (!pfo_search_has_room(search, 0))
		return false;
	keyed->swept = pfo_next_match(matches, keyed->swept, ranked);
	for (; count < Min(ranked - keyed->swept, SWEEP_ROWS) &&
		   pfo_matches_row(matches, keyed->swept + count);
		 count++)
	{
		if (!find_extent(search, keyed, keyed->swept + count, &extents[count]))
			return false;
		if (size + extents[count].size > SWEEP_BYTES)
			break;
		size += extents[count].size;
	}
	if (count > 0 &&
		!(bytes = view(search, keyed, PFO_ITEMS_SECTION(0), extents[0].start, size)))
		return false;
	for (uint32 i = 0; i < count; i++, keyed->swept++)
	{
		if (!pfo_scores_estimated(&keyed->scores, keyed->swept))
			offer(search, keyed, keyed->swept, bytes, extents[i]);
		bytes += extents[i].size;
	}
	search->counters.entries += count;
	if (keyed->swept == ranked)
		keyed->base.source.floor = INFINITY;
	return keyed->swept < ranked;
}
