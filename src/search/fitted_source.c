/*
 * What a search reads of one fitted snapshot.
 */
#include "postgres.h"

#include "search/fitted_source.h"
#include "search/uncoded.h"

/* The order of buckets need not be exact, so their bounds can be tight. */
#define DIRECTORY_DEVIATIONS 0.2

/* Up to this many matches in a bucket, their sketches cost less than its codes. */
#define SKETCHES_FOR_CODES 4

#define WARM_AHEAD 6

static bool
estimate_entry(PfoSearch *search, PfoSource *source, uint32 row, PfoEstimate *out)
{
	PfoFittedSource *fitted = (PfoFittedSource *) source;
	const PfoEncoding *encoding = search->encoding;
	uint64 offset = row * encoding->sketch_size;
	const PfoSketch *sketch =
		pfo_source_view(search, &fitted->base, PFO_ITEMS_SECTION(0), offset,
						encoding->sketch_size, fitted->scratch);

	if (!sketch)
		return false;
	if (!encoding->family->valid(encoding, sketch, encoding->sketch_size))
		pfo_snapshot_corrupt(search->index, fitted->base.snapshot, PFO_ITEMS_SECTION(0),
							 offset, "An entry is malformed.");
	*out = encoding->family->estimate(encoding, &search->query, sketch,
									  encoding->sketch_size, search->sketch_deviations);
	return true;
}

static void
warm_entry(const PfoSearch *search, const PfoSource *source, uint32 row)
{
	const PfoSnapshot *snapshot = ((const PfoFittedSource *) source)->base.snapshot;
	size_t size = search->encoding->sketch_size;

	pfo_snapshot_warm(snapshot, PFO_ITEMS_SECTION(0), row * size, size);
	pfo_snapshot_warm(snapshot, PFO_ROWS_SECTION, row * sizeof(ItemPointerData),
					  sizeof(ItemPointerData));
}

static const PfoSourceOps fitted_ops = {NULL, NULL, estimate_entry, pfo_snapshot_locate,
										warm_entry};

PfoFittedSource *
pfo_fitted_source(PfoSearch *search, PfoSnapshot *snapshot, void *scratch)
{
	PfoFittedSource *fitted =
		pfo_snapshot_source(search, snapshot, &fitted_ops, sizeof(PfoFittedSource));

	if (snapshot->header->top_level == 0 || search->encoding->sparse)
		pfo_snapshot_corrupt(search->index, snapshot, 0, 0, "The directory has no root.");
	fitted->scratch = scratch;
	fitted->matched = !pfo_search_is_filtered(search);
	return fitted;
}

PfoRankedNode *
pfo_rank_node(PfoSearch *search, PfoFittedSource *fitted, int level, uint32 number)
{
	const PfoCodec *codec = &search->encoding->codec;
	size_t size = pfo_node_size(codec);
	const PfoNode *node = pfo_source_view(search, &fitted->base, PFO_ITEMS_SECTION(level),
										  number * size, size, fitted->scratch);
	PfoRankedNode *ranked;

	if (!node)
		return NULL;
	if (!pfo_node_valid(codec, node) ||
		(level == 1 &&
		 (uint64) node->first + node->count > fitted->base.snapshot->header->ranked))
		pfo_snapshot_corrupt(search->index, fitted->base.snapshot,
							 PFO_ITEMS_SECTION(level), number * size,
							 "A node is malformed.");
	ranked = palloc(sizeof(PfoRankedNode));
	*ranked = (PfoRankedNode){
		fitted, *node, pfo_node_mean(node)->frame,
		pfo_query_key_of(&search->query.dense, pfo_node_mean(node), PFO_MEAN_BITS)};
	return ranked;
}

static int
list_matches(const PfoMatches *matches, const PfoNode *bucket, uint8 *places)
{
	uint32 end = bucket->first + bucket->count;
	int count = 0;

	for (uint32 row = bucket->first; row < end; row = (row | 63) + 1)
	{
		uint64 word = matches->bits[row / 64] >> row % 64;

		if (end - row < 64)
			word &= (UINT64CONST(1) << (end - row)) - 1;
		for (; word != 0; word &= word - 1)
			places[count++] = (uint8) (row - bucket->first + __builtin_ctzll(word));
	}
	return count;
}

static void
list_live_nodes(PfoSearch *search, int level, PfoOpening *opening)
{
	PfoSnapshotSource *base = &opening->ranked->fitted->base;
	const PfoSnapshotHeader *header = base->snapshot->header;
	const PfoNode *node = &opening->ranked->node;
	uint32 scratch[PFO_BATCH_MAX + 1];
	const uint32 *spans =
		pfo_source_view(search, base, PFO_SPANS_SECTION,
						pfo_fitted_spans_at(&search->encoding->codec, header, level) +
							node->first * sizeof(uint32),
						(node->count + 1) * sizeof(uint32), scratch);
	int live = 0;

	for (uint32 i = 0; spans && i < node->count; i++)
	{
		uint32 end = Min(spans[i + 1], header->ranked);

		opening->places[live] = (uint8) i;
		live += pfo_next_match(&base->matches, spans[i], end) < end;
	}
	if (level == 1)
		search->counters.excluded_buckets += node->count - live;
	opening->live = live;
}

void
pfo_opening_begin(PfoSearch *search, int level, PfoRankedNode *ranked,
				  PfoOpening *opening)
{
	const PfoSnapshotSource *base = &ranked->fitted->base;

	opening->ranked = ranked;
	opening->level = level;
	opening->live = (int) ranked->node.count;
	if (base->matches.bits && level == 0)
		opening->live = list_matches(&base->matches, &ranked->node, opening->places);
	else if (base->matches.bits && base->snapshot->header->version > 1)
		list_live_nodes(search, level, opening);
}

static bool
goes_by_sketches(const PfoOpening *opening)
{
	return opening->level == 0 && opening->live <= SKETCHES_FOR_CODES &&
		   opening->live < (int) opening->ranked->node.count;
}

static size_t
codes_size(const PfoSearch *search, const PfoNode *node)
{
	return pfo_batch_size(search->encoding->codec.padded,
						  pfo_batch_room((int) node->count));
}

void
pfo_bucket_warm(const PfoSearch *search, const PfoOpening *opening)
{
	const PfoSnapshot *snapshot = opening->ranked->fitted->base.snapshot;
	const PfoNode *node = &opening->ranked->node;
	size_t size = search->encoding->sketch_size;

	if (!goes_by_sketches(opening) && pfo_goes_without_codes(search->encoding))
		pfo_snapshot_warm(snapshot, PFO_ITEMS_SECTION(0), node->first * size,
						  Min(node->count * size, BLCKSZ));
	else if (!goes_by_sketches(opening))
		pfo_snapshot_warm(snapshot, PFO_CODES_SECTION(0), node->codes,
						  codes_size(search, node));
	for (int i = 0; goes_by_sketches(opening) && i < opening->live; i++)
		pfo_snapshot_warm(snapshot, PFO_ITEMS_SECTION(0),
						  (node->first + opening->places[i]) * size, size);
}

void
pfo_bucket_prefetch(const PfoSearch *search, const PfoOpening *opening, bool sketches)
{
	const PfoSnapshot *snapshot = opening->ranked->fitted->base.snapshot;
	const PfoNode *node = &opening->ranked->node;
	size_t size = search->encoding->sketch_size;

	if (!goes_by_sketches(opening) && !pfo_goes_without_codes(search->encoding))
		pfo_snapshot_prefetch(search->index, snapshot, PFO_CODES_SECTION(0), node->codes,
							  codes_size(search, node));
	if (sketches || goes_by_sketches(opening) || pfo_goes_without_codes(search->encoding))
		pfo_snapshot_prefetch(search->index, snapshot, PFO_ITEMS_SECTION(0),
							  node->first * size, node->count * size);
	if (sketches)
		pfo_snapshot_prefetch(search->index, snapshot, PFO_ROWS_SECTION,
							  node->first * sizeof(ItemPointerData),
							  sizeof(ItemPointerData));
}

static bool
bound_by_codes(PfoSearch *search, int level, const PfoRankedNode *ranked, double *bounds)
{
	const PfoNode *node = &ranked->node;
	PfoBatchView view = {
		pfo_source_view(search, &ranked->fitted->base, PFO_CODES_SECTION(level),
						node->codes, codes_size(search, node), ranked->fitted->scratch),
		pfo_batch_room((int) node->count),
		(int) node->count,
		ranked->frame,
		ranked->key,
		node->spread};

	if (view.bytes)
		pfo_batch_bounds(&search->query.dense, &view,
						 level ? DIRECTORY_DEVIATIONS : search->code_deviations, bounds);
	return view.bytes != NULL;
}

PfoBatch *
pfo_open_node(PfoSearch *search, const PfoOpening *opening)
{
	const PfoRankedNode *ranked = opening->ranked;
	PfoSource *source = &ranked->fitted->base.source;
	bool all = opening->live == (int) ranked->node.count;
	bool by_sketches = goes_by_sketches(opening);
	double bounds[PFO_BATCH_MAX];
	PfoBatch *batch;

	if (opening->live == 0 || source->dropped)
		return NULL;
	batch = pfo_batch_create_at(source, ranked->node.first, all ? NULL : opening->places,
								opening->live);
	if (!by_sketches && !(opening->level == 0 && pfo_goes_without_codes(search->encoding)
							  ? pfo_bound_by_sketches(
									search, &ranked->fitted->base, &ranked->node,
									ranked->fitted->scratch, all ? batch->bounds : bounds)
							  : bound_by_codes(search, opening->level, ranked,
											   all ? batch->bounds : bounds)))
		return NULL;
	for (int i = 0; !all && !by_sketches && i < opening->live; i++)
		batch->bounds[i] = bounds[opening->places[i]];
	for (int i = 0; by_sketches && i < opening->live; i++)
	{
		PfoEstimate estimate;

		if (!estimate_entry(search, source, batch->first + opening->places[i], &estimate))
			return NULL;
		batch->bounds[i] = estimate.bound;
	}
	return batch;
}

void
pfo_offer_matches(PfoSearch *search, PfoFittedSource *fitted)
{
	const PfoSnapshot *snapshot = fitted->base.snapshot;
	const PfoMatches *matches = &fitted->base.matches;
	PfoSource *source = &fitted->base.source;
	size_t size = search->encoding->sketch_size;
	uint32 end = snapshot->header->ranked;
	uint32 *rows = palloc((matches->ranked + 1) * sizeof(uint32));

	fitted->spent = true;
	for (uint32 i = 0, row = 0; i < matches->ranked; i++, row++)
	{
		rows[i] = row = pfo_next_match(matches, row, end);
		if (search->cold)
			pfo_snapshot_prefetch(search->index, snapshot, PFO_ITEMS_SECTION(0),
								  row * size, size);
	}
	for (uint32 i = 0, warmed = 0; i < matches->ranked; i++)
	{
		PfoEstimate estimate;

		for (; warmed < Min(i + WARM_AHEAD, matches->ranked); warmed++)
			pfo_snapshot_warm(snapshot, PFO_ITEMS_SECTION(0), rows[warmed] * size, size);
		if (i % 256 == 0)
			pfo_poll();
		if (!estimate_entry(search, source, rows[i], &estimate))
			break;
		pfo_search_offer(search, source, rows[i], estimate.bound);
		search->counters.sketches++;
	}
	pfree(rows);
}
