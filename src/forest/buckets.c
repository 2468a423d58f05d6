/*
 * Adding entries to a fitted forest's buckets. A writer makes a member complete before it
 * counts it, and a block before it links it, so it may be stopped at any point.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "core/assert.h"
#include "forest/area.h"
#include "forest/buckets.h"

/*
 * A quantizer over the forest's centroids, which lasts as long as "codec" does. It
 * compares only prefixes: a merge puts right the few entries that miss their nearest
 * centroid.
 */
static PfoKmeans *
make_quantizer(const PfoForest *forest, const PfoEncoding *encoding, PfoCodec *codec)
{
	PfoItems whole = {&encoding->codec, PFO_CENTROID_BITS,
					  (const char *) pfo_bucket_centroid(forest, encoding, 0),
					  pfo_centroid_size(encoding)};
	PfoItems prefixes = pfo_item_prefixes(&whole, codec);
	PfoKmeans *kmeans = pfo_kmeans_from_centroids(&prefixes, (int) forest->bucket_count);

	kmeans->bits = encoding->bits;
	return kmeans;
}

/* A worker keeps the quantizer of the forest that it served last. */
static PfoKmeans *
quantizer_of(const PfoForest *forest, const PfoEncoding *encoding)
{
	static PfoKmeans *kmeans;
	static PfoCodec codec;
	static uint64 serial;

	if (kmeans && serial != forest->serial)
	{
		pfo_kmeans_free(kmeans);
		kmeans = NULL;
	}

	/* The codec points into the encoding, which may have been loaded anew. */
	if (kmeans)
		pfo_item_prefixes(&(PfoItems){&encoding->codec}, &codec);
	else
	{
		MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

		kmeans = make_quantizer(forest, encoding, &codec);
		serial = forest->serial;
		MemoryContextSwitchTo(caller);
	}
	return kmeans;
}

uint32
pfo_bucket_for(const PfoForest *forest, const PfoEncoding *encoding,
			   const PfoEntry *entry)
{
	PFO_ASSERT(forest->bucket_count > 0 && pfo_entry_ranked(entry));
	return pfo_kmeans_assign(quantizer_of(forest, encoding),
							 (const PfoSketch *) entry->sketch);
}

/* The low bits of a bucket's number choose its partition. */
static uint64
address_of(const PfoForest *forest, uint32 bucket)
{
	return (uint64) pfo_bucket_partition(forest, bucket) << PFO_FOREST_BUCKET_BITS |
		   bucket;
}

static PfoForestBlock *
block_at(const PfoForest *forest, uint32 number)
{
	PFO_ASSERT(number < pfo_forest_block_capacity(forest->room));
	return (PfoForestBlock *) (PFO_FOREST_PART(char, forest, blocks_at) +
							   number * forest->block_size);
}

PfoBlockWalk
pfo_block_walk(const PfoForest *forest, uint32 bucket)
{
	PfoBlockWalk walk = {.forest = forest, .key = bucket};

	PFO_ASSERT(bucket < forest->bucket_count);
	pfo_trees_find(pfo_forest_trees(forest), 0, address_of(forest, bucket),
				   PFO_DEEPEST_LEVEL, &walk.leaf);
	return walk;
}

bool
pfo_block_next(PfoBlockWalk *walk, uint32 entries)
{
	for (walk->count = 0; walk->leaf && walk->count == 0;
		 walk->leaf = pfo_trees_next(pfo_forest_trees(walk->forest), walk->leaf))
	{
		if (walk->leaf->key != walk->key)
			continue;
		walk->block = block_at(walk->forest, walk->leaf->value);
		walk->count = (int) pg_atomic_read_u32(&walk->block->count);
		pg_read_barrier();
		while (walk->count > 0 && walk->block->numbers[walk->count - 1] >= entries)
			walk->count--;
	}
	return walk->count > 0;
}

bool
pfo_bucket_add(PfoForest *forest, const PfoEncoding *encoding, uint32 bucket,
			   const PfoEntry *entry, uint32 number)
{
	PfoBlockWalk newest = pfo_block_walk(forest, bucket);
	PfoForestBlock *block = pfo_block_next(&newest, PG_UINT32_MAX) ? newest.block : NULL;
	int place = block ? newest.count % PFO_FOREST_BLOCK : 0;
	uint32 fresh = 0;

	/* Only the actor of a bucket's partition writes to it. */
	PFO_ASSERT(
		pg_atomic_read_u32(&forest->actors[pfo_bucket_partition(forest, bucket)].pid) ==
		(uint32) MyProcPid);
	if (block && block->numbers[newest.count - 1] >= number)
		return true;
	if (place == 0)
	{
		fresh = pg_atomic_fetch_add_u32(&forest->blocks_used, 1);
		if (fresh >= pfo_forest_block_capacity(forest->room))
			return false;
		block = block_at(forest, fresh);
		pg_atomic_init_u32(&block->count, 0);
	}
	block->numbers[place] = number;
	pfo_forest_code(encoding, entry, pfo_bucket_centroid(forest, encoding, bucket),
					block->batch, PFO_FOREST_BLOCK, place,
					&pfo_forest_spreads(forest)[bucket]);
	pg_write_barrier();
	pg_atomic_write_u32(&block->count, place + 1);
	return place > 0 || pfo_trees_insert(pfo_forest_trees(forest), 0,
										 address_of(forest, bucket), fresh);
}

bool
pfo_forest_assignment(const PfoIndex *index, const PfoMeta *meta,
					  PfoAssignment *assignment)
{
	const PfoEncoding *encoding = pfo_encoding(index, meta);
	PfoSharedIndex *shared;
	PfoForest *forest =
		meta->kind == PFO_FITTED ? pfo_forest_lock_for(index, meta, &shared) : NULL;

	StaticAssertStmt(PFO_FOREST_BUCKET_BITS <= 8, "a bucket's number must fit a byte");
	if (!forest)
		return false;
	assignment->entries = pfo_forest_pages(forest)[pfo_forest_applied(forest)].first;
	assignment->buckets = palloc0(assignment->entries);
	assignment->kmeans = make_quantizer(forest, encoding, palloc(sizeof(PfoCodec)));
	for (uint32 bucket = 0; bucket < forest->bucket_count; bucket++)
		for (PfoBlockWalk walk = pfo_block_walk(forest, bucket);
			 pfo_block_next(&walk, assignment->entries);)
			for (int i = 0; i < walk.count; i++)
				assignment->buckets[walk.block->numbers[i]] = (uint8) bucket;
	pfo_forest_unlock(shared);
	return true;
}
