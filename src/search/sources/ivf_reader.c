/*
 * The inner loop of a search: scoring a bucket's codes where they lie in their page.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/assert.h"
#include "search/sources/ivf_reader.h"

/* The order of buckets need not be exact, so their bounds can be tight. */
#define DIRECTORY_DEVIATIONS 0.2

/* Up to this many matches in a bucket, their sketches cost less than its codes. */
#define SKETCHES_FOR_CODES 4

/* In bytes. About as many of the next bucket's can be on their way meanwhile. */
#define SKETCHES_AT_A_TIME 2048

#define WARM_AHEAD 8
#define MATCHES_PER_POLL 256

static double
refine_entry(PfoCursor *cursor, PfoSource *source, uint32 row)
{
	PfoSnapshotSource *base = (PfoSnapshotSource *) source;
	size_t size = cursor->encoding->sketch_size;
	const void *sketch =
		pfo_source_read(cursor, base, PFO_ITEMS_SECTION(0), row * size, size);

	return sketch ? pfo_source_estimate(cursor, base, sketch, row * size, size)
				  : INFINITY;
}

static void
warm_sketch(const PfoCursor *cursor, const PfoSource *source, uint32 row)
{
	size_t size = cursor->encoding->sketch_size;

	pfo_snapshot_warm(((const PfoSnapshotSource *) source)->snapshot,
					  PFO_ITEMS_SECTION(0), row * size, size);
}

static const PfoSourceOps reader_ops = {.refine = refine_entry,
										.locate = pfo_snapshot_locate,
										.warm_sketch = warm_sketch,
										.warm_tid = pfo_snapshot_warm_tid};

PfoIvfReader *
pfo_ivf_reader(PfoCursor *cursor, PfoViewed *viewed)
{
	PfoIvfReader *reader =
		pfo_snapshot_source(cursor, viewed, &reader_ops, sizeof(PfoIvfReader));

	if (viewed->snapshot->header->top_level == 0 || cursor->encoding->codec.padded == 0)
		pfo_snapshot_corrupt(cursor->index, viewed->snapshot, 0, 0,
							 "The directory has no root.");
	reader->base.matched = !pfo_request_is_filtered(cursor->request);
	return reader;
}

bool
pfo_rank_node(PfoCursor *cursor, PfoIvfReader *reader, int level, uint32 number,
			  PfoRankedNode *ranked)
{
	const PfoCodec *codec = &cursor->encoding->codec;
	const PfoSnapshot *snapshot = reader->base.snapshot;
	size_t size = pfo_ivf_node_size(codec);
	const PfoIvfNode *node = pfo_source_read(
		cursor, &reader->base, PFO_ITEMS_SECTION(level), number * size, size);

	if (!node)
		return false;
	if (!pfo_ivf_node_valid(codec, node) ||
		(level == 1 && (uint64) node->first + node->count > snapshot->header->ranked))
		pfo_snapshot_corrupt(cursor->index, snapshot, PFO_ITEMS_SECTION(level),
							 number * size, "A node is malformed.");
	*ranked =
		(PfoRankedNode){reader, *node, pfo_ivf_node_centroid(node)->frame,
						pfo_query_key_of(&cursor->query.dense,
										 pfo_ivf_node_centroid(node), PFO_CENTROID_BITS)};
	return true;
}

static void
mask_matches(const PfoMatches *matches, PfoOpening *opening)
{
	const PfoIvfNode *bucket = &opening->ranked->node;

	for (uint32 done = 0; done < bucket->count; done += 64)
	{
		uint32 row = bucket->first + done;
		uint64 word = matches->bits[row / 64] >> row % 64;

		if (row % 64 != 0)
			word |= matches->bits[row / 64 + 1] << (64 - row % 64);
		opening->mask[done / 64] =
			word & PG_UINT64_MAX >> (64 - Min(bucket->count - done, 64));
	}
}

static void
mask_live_nodes(PfoCursor *cursor, PfoOpening *opening)
{
	PfoSnapshotSource *base = &opening->ranked->reader->base;
	const PfoSnapshotHeader *header = base->snapshot->header;
	const PfoIvfNode *node = &opening->ranked->node;
	const uint32 *spans = pfo_source_read(
		cursor, base, PFO_SPANS_SECTION,
		pfo_fitted_spans_at(&cursor->encoding->codec, header, opening->level) +
			node->first * sizeof(uint32),
		(node->count + 1) * sizeof(uint32));

	for (uint32 i = 0; spans && i < node->count; i++)
	{
		uint32 end = Min(spans[i + 1], header->ranked);

		opening->mask[i / 64] |=
			(uint64) (pfo_next_match(&base->matches, spans[i], end) < end) << i % 64;
	}
}

PfoOpening
pfo_opening(PfoCursor *cursor, int level, const PfoRankedNode *ranked)
{
	const PfoSnapshotSource *base = &ranked->reader->base;
	PfoOpening opening = {ranked, level, (int) ranked->node.count};

	/* A snapshot of format 1 has no spans, to tell which rows lie under a node. */
	if (!base->matches.bits || (level > 0 && base->snapshot->header->version == 1))
		return opening;
	if (level == 0)
		mask_matches(&base->matches, &opening);
	else
		mask_live_nodes(cursor, &opening);
	opening.live = 0;
	for (size_t i = 0; i < lengthof(opening.mask); i++)
		opening.live += pg_popcount64(opening.mask[i]);
	if (level == 1)
		cursor->counters->excluded_buckets += ranked->node.count - opening.live;
	return opening;
}

static bool
is_masked(const PfoOpening *opening)
{
	return opening->live < (int) opening->ranked->node.count;
}

/* The first live member from a place on, in a masked opening. PFO_BATCH_MAX if none. */
static int
next_live(const PfoOpening *opening, int place)
{
	for (; place < PFO_BATCH_MAX; place = (place | 63) + 1)
		if (opening->mask[place / 64] >> place % 64 != 0)
			return place +
				   pg_rightmost_one_pos64(opening->mask[place / 64] >> place % 64);
	return PFO_BATCH_MAX;
}

static bool
has_few_matches(const PfoOpening *opening)
{
	return opening->level == 0 && opening->live <= SKETCHES_FOR_CODES &&
		   is_masked(opening);
}

/* What opening a node reads, unless it has few matches: its codes, or its sketches. */
typedef struct Extent
{
	int section;
	uint64 offset;
	size_t size;
} Extent;

static Extent
sketches_of(const PfoCursor *cursor, const PfoIvfNode *bucket)
{
	size_t size = cursor->encoding->sketch_size;

	return (Extent){PFO_ITEMS_SECTION(0), bucket->first * size, bucket->count * size};
}

static Extent
extent_of(const PfoCursor *cursor, const PfoOpening *opening)
{
	const PfoIvfNode *node = &opening->ranked->node;

	if (opening->level == 0 && pfo_has_no_codes(cursor->encoding))
		return sketches_of(cursor, node);
	return (Extent){PFO_CODES_SECTION(opening->level), node->codes,
					pfo_batch_size(cursor->encoding->codec.padded,
								   pfo_batch_room((int) node->count))};
}

static void
look_ahead(const PfoCursor *cursor, const PfoOpening *opening, PfoAhead *ahead)
{
	const PfoSnapshotSource *base = opening ? &opening->ranked->reader->base : NULL;

	ahead->next = ahead->count = 0;
	if (base && !has_few_matches(opening))
	{
		Extent extent = extent_of(cursor, opening);

		pfo_snapshot_ahead(base->snapshot, extent.section, extent.offset, extent.size,
						   ahead);
	}
	else if (base)
		for (int i = next_live(opening, 0); i < PFO_BATCH_MAX;
			 i = next_live(opening, i + 1))
			warm_sketch(cursor, &base->source, opening->ranked->node.first + i);
}

void
pfo_opening_warm(const PfoCursor *cursor, const PfoOpening *opening)
{
	PfoAhead ahead;

	look_ahead(cursor, opening, &ahead);
	pfo_prefetch_some(&ahead, SIZE_MAX);
}

void
pfo_openings_touch(const PfoCursor *cursor, const PfoOpening *openings, int count)
{
	const char *lines[PFO_TOUCHED * 2 * PFO_PAGE_LINES];
	int found = 0;

	PFO_ASSERT(count <= PFO_TOUCHED);
	for (int i = 0; i < count; i++)
	{
		const PfoSnapshot *snapshot = openings[i].ranked->reader->base.snapshot;
		Extent extent = extent_of(cursor, &openings[i]);

		if (!has_few_matches(&openings[i]))
			found += pfo_stream_lines(snapshot->stream,
									  snapshot->header->sections[extent.section].start +
										  extent.offset,
									  extent.size, lines + found);
	}
	for (int i = 0; i < found; i++)
		__builtin_prefetch(lines[i]);
}

void
pfo_bucket_prefetch(const PfoCursor *cursor, const PfoOpening *opening, bool sketches)
{
	const PfoSnapshot *snapshot = opening->ranked->reader->base.snapshot;
	const PfoIvfNode *bucket = &opening->ranked->node;
	Extent extents[] = {has_few_matches(opening) ? sketches_of(cursor, bucket)
												 : extent_of(cursor, opening),
						sketches_of(cursor, bucket),
						{PFO_ROWS_SECTION, bucket->first * sizeof(ItemPointerData),
						 sizeof(ItemPointerData)}};

	for (size_t i = 0; i < (sketches ? lengthof(extents) : 1); i++)
		pfo_snapshot_prefetch(cursor->index, snapshot, extents[i].section,
							  extents[i].offset, extents[i].size);
}

/* Of so many items of one size, those that lie whole on the first's page, or 1. */
static uint32
on_one_page(const PfoSnapshot *snapshot, int section, uint64 offset, size_t size,
			uint32 count)
{
	uint32 room =
		PFO_PAYLOAD - (snapshot->header->sections[section].start + offset) % PFO_PAYLOAD;

	return count * size <= room || snapshot->copies[section].bytes
			   ? count
			   : Max(room / (uint32) size, 1);
}

/* If the batch spans pages, its head is copied, and so is a block that does. */
static void
bound_by_codes(PfoCursor *cursor, const PfoOpening *opening, PfoAhead *ahead,
			   double *bounds)
{
	const PfoRankedNode *ranked = opening->ranked;
	PfoSnapshotSource *base = &ranked->reader->base;
	Extent extent = extent_of(cursor, opening);
	int room = pfo_batch_room((int) ranked->node.count);
	size_t head_size = pfo_batch_size(0, room);
	size_t block_size = (size_t) cursor->encoding->codec.padded / 8 * PFO_BLOCK;
	_Alignas(64) float head[2 * PFO_BATCH_MAX];
	_Alignas(64) uint32 sums[PFO_BATCH_MAX];
	PfoBatchView batch = {
		pfo_source_read(cursor, base, extent.section, extent.offset, head_size),
		room,
		(int) ranked->node.count,
		ranked->frame,
		ranked->key,
		ranked->node.spread};

	if (!batch.bytes)
		return;
	if (on_one_page(base->snapshot, extent.section, extent.offset, extent.size / 2, 2) <
		2)
		batch.bytes = memcpy(head, batch.bytes, head_size);
	for (uint32 done = 0, count; done < (uint32) room / PFO_BLOCK; done += count)
	{
		uint64 offset = extent.offset + head_size + done * block_size;
		const void *codes;

		count = on_one_page(base->snapshot, extent.section, offset, block_size,
							room / PFO_BLOCK - done);
		codes = pfo_source_read(cursor, base, extent.section, offset, count * block_size);
		if (!codes)
			return;
		pfo_block_sums(&cursor->query.dense, ranked->frame, codes, (int) count,
					   sums + (size_t) done * PFO_BLOCK, ahead);
	}
	pfo_bounds_from_sums(&cursor->query.dense, &batch, sums,
						 opening->level ? DIRECTORY_DEVIATIONS : cursor->code_deviations,
						 bounds);
}

/* For a family with no codes. */
static void
bound_by_sketches(PfoCursor *cursor, const PfoOpening *opening, PfoAhead *ahead,
				  double *bounds)
{
	const PfoEncoding *encoding = cursor->encoding;
	PfoSnapshotSource *base = &opening->ranked->reader->base;
	const PfoIvfNode *bucket = &opening->ranked->node;
	size_t size = encoding->sketch_size;

	for (uint32 done = 0, count; done < bucket->count; done += count)
	{
		uint64 offset = (bucket->first + done) * size;
		const char *sketches;

		count = on_one_page(base->snapshot, PFO_ITEMS_SECTION(0), offset, size,
							Min(bucket->count - done, Max(SKETCHES_AT_A_TIME / size, 1)));
		pfo_prefetch_some(ahead, count * size);
		sketches =
			pfo_source_read(cursor, base, PFO_ITEMS_SECTION(0), offset, count * size);
		if (!sketches)
			return;
		if (!encoding->family->bounds(encoding, &cursor->query, sketches, (int) count,
									  bounds + done))
			pfo_snapshot_corrupt(cursor->index, base->snapshot, PFO_ITEMS_SECTION(0),
								 offset, "An entry is malformed.");
	}
}

const PfoBatch *
pfo_open_node(PfoCursor *cursor, const PfoOpening *opening, const PfoOpening *next,
			  PfoPool *pool, uint32 tag)
{
	const PfoIvfNode *node = &opening->ranked->node;
	PfoSource *source = &opening->ranked->reader->base.source;
	double *bounds = pfo_pool_next_bounds(pool, (int) node->count);
	PfoAhead ahead;

	if (opening->live == 0 || source->dropped)
		return NULL;
	look_ahead(cursor, next, &ahead);
	if (has_few_matches(opening))
		for (int i = next_live(opening, 0); i < PFO_BATCH_MAX;
			 i = next_live(opening, i + 1))
			bounds[i] = refine_entry(cursor, source, node->first + i);
	else if (opening->level == 0 && pfo_has_no_codes(cursor->encoding))
		bound_by_sketches(cursor, opening, &ahead, bounds);
	else
		bound_by_codes(cursor, opening, &ahead, bounds);
	pfo_prefetch_some(&ahead, SIZE_MAX);
	if (source->dropped)
		return NULL;
	for (uint32 done = 0; is_masked(opening) && done < node->count; done += 64)
		pfo_mask_bounds(bounds + done, (int) Min(node->count - done, 64),
						opening->mask[done / 64]);
	return pfo_pool_add(pool, source, node->first, (int) node->count, tag);
}

void
pfo_offer_matches(PfoCursor *cursor, PfoIvfReader *reader)
{
	const PfoMatches *matches = &reader->base.matches;
	PfoSource *source = &reader->base.source;
	size_t size = cursor->encoding->sketch_size;
	uint32 *rows = palloc((matches->ranked + 1) * sizeof(uint32));

	reader->spent = true;
	for (uint32 i = 0, row = 0; i < matches->ranked; i++, row++)
	{
		rows[i] = row =
			pfo_next_match(matches, row, reader->base.snapshot->header->ranked);
		if (cursor->request->cold)
			pfo_snapshot_prefetch(cursor->index, reader->base.snapshot,
								  PFO_ITEMS_SECTION(0), row * size, size);
	}
	for (uint32 i = 0, warmed = 0; i < matches->ranked && !source->dropped; i++)
	{
		for (; warmed < Min(i + WARM_AHEAD, matches->ranked); warmed++)
			warm_sketch(cursor, source, rows[warmed]);
		pfo_cursor_offer(cursor, source, rows[i], refine_entry(cursor, source, rows[i]));
		if ((i + 1) % MATCHES_PER_POLL == 0)
			pfo_cursor_poll(cursor, 0);
	}
	cursor->counters->sketches += matches->ranked;
	pfree(rows);
}
