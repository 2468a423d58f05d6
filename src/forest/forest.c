/*
 * The layout of a forest, and its codes.
 */
#include "postgres.h"

#include "core/assert.h"
#include "forest/forest.h"

/*
 * A fitted forest has one table, whose short keys are bucket numbers. Sparse vectors have
 * all their terms in one table too.
 */
static PfoLshShape
shape_of(const PfoEncoding *encoding, PfoForestCapacity room)
{
	PfoLshShape shape = encoding->shape;

	if (room.buckets > 0)
		return (PfoLshShape){.tables = 1,
							 .partition_bits = shape.partition_bits,
							 .bucket_size = 1,
							 .fanout_bits = PFO_FOREST_BUCKET_BITS / 2,
							 .key_bits = PFO_FOREST_BUCKET_BITS};
	if (encoding->sparse)
		shape.tables = 1;
	return shape;
}

/* Reserves bytes on a cache line's boundary, and returns their offset. */
static size_t
place(size_t *end, size_t bytes)
{
	size_t start = CACHELINEALIGN(*end);

	*end = start + bytes;
	return start;
}

static void
lay_out(PfoForest *forest, const PfoEncoding *encoding, PfoForestCapacity room)
{
	PfoLshShape shape = shape_of(encoding, room);
	int padded = encoding->codec.padded;
	size_t blocks = room.buckets > 0 ? pfo_forest_block_capacity(room) : 0;
	size_t batches =
		encoding->sparse || room.buckets > 0 ? 0 : room.entries / PFO_BATCH_MAX;
	size_t trees = pfo_trees_size(&shape, room.leaves);
	size_t end;

	PFO_ASSERT(room.entries % PFO_BATCH_MAX == 0);
	PFO_ASSERT(room.buckets <= 1 << PFO_FOREST_BUCKET_BITS);
	forest->room = room;
	forest->actor_count = 1 << shape.partition_bits;
	end = offsetof(PfoForest, actors) + forest->actor_count * sizeof(PfoActor);
	forest->pages_at = place(&end, (room.pages + (size_t) 1) * sizeof(PfoJournalPage));
	forest->unranked_at = place(&end, room.entries);
	forest->scales_at = place(&end, encoding->sparse ? room.entries * sizeof(float) : 0);
	forest->spreads_at = place(&end, (batches + room.buckets) * sizeof(PfoSpread));
	forest->digests_at = place(&end, pfo_digests_size(room.entries, encoding->columns));
	forest->batches_at = place(&end, batches * pfo_batch_size(padded, PFO_BATCH_MAX));
	forest->centroids_at = place(&end, room.buckets * pfo_centroid_size(encoding));
	forest->block_size =
		offsetof(PfoForestBlock, batch) + pfo_batch_size(padded, PFO_FOREST_BLOCK);
	forest->blocks_at = place(&end, blocks * forest->block_size);
	forest->trees_at = place(&end, 0);
	forest->bytes = trees == SIZE_MAX ? SIZE_MAX : end + trees;
}

size_t
pfo_forest_size(const PfoEncoding *encoding, PfoForestCapacity room)
{
	PfoForest forest;

	lay_out(&forest, encoding, room);
	return forest.bytes;
}

void
pfo_forest_init(PfoForest *forest, const PfoEncoding *encoding, PfoForestCapacity room,
				const PfoCentroids *centroids, const PfoIdentity *identity,
				const PfoMeta *meta)
{
	PfoLshShape shape = shape_of(encoding, room);

	PFO_ASSERT(centroids->count <= room.buckets);
	PFO_ASSERT((centroids->count > 0) == (room.buckets > 0));
	lay_out(forest, encoding, room);
	forest->identity = *identity;
	forest->head = meta->head.page;
	forest->centre = meta->centre.id;
	forest->full = forest->has_unranked = false;
	for (int i = 0; i < forest->actor_count; i++)
	{
		pg_atomic_init_u32(&forest->actors[i].pid, 0);
		pg_atomic_init_u32(&forest->actors[i].pages, 0);
		forest->actors[i].leaves = 0;
	}
	memset(pfo_forest_pages(forest), 0, forest->digests_at - forest->pages_at);
	pfo_digests_init(pfo_forest_digests(forest), room.entries, encoding->columns);
	forest->bucket_count = centroids->count;
	if (centroids->count > 0)
		memcpy(PFO_FOREST_PART(char, forest, centroids_at), centroids->sketches,
			   centroids->count * pfo_centroid_size(encoding));
	pg_atomic_init_u32(&forest->blocks_used, 0);
	pfo_forest_pages(forest)[0].block = meta->head.block;
	pfo_trees_init(pfo_forest_trees(forest), &shape, room.leaves);
}

void
pfo_forest_code(const PfoEncoding *encoding, const PfoEntry *entry,
				const PfoSketch *centroid, void *batch, int room, int place,
				PfoSpread *spread)
{
	const PfoCodec *codec = &encoding->codec;
	const PfoSketch *sketch = (const PfoSketch *) entry->sketch;
	PfoFrame frame = centroid ? centroid->frame : pfo_usual_frame(codec);
	double reach =
		pfo_sketch_norm_bound(codec, sketch, frame) + (centroid ? centroid->norm : 0);
	PfoRabitqEncoder coder =
		pfo_rabitq_begin(codec, centroid, frame, reach, encoding->scratch);
	float apart =
		(float) pfo_rabitq_encode(&coder, sketch, encoding->bits,
								  pfo_entry_discount(codec, sketch), batch, room, place);

	spread->radius = Max(spread->radius, apart);
	spread->max_error = Max(spread->max_error, sketch->error);
}

bool
pfo_forest_serves(const PfoForest *forest, const PfoIdentity *identity,
				  const PfoMeta *meta)
{
	return pfo_same_identity(&forest->identity, identity) &&
		   forest->head == meta->head.page && forest->centre == meta->centre.id;
}

uint32
pfo_forest_applied(PfoForest *forest)
{
	uint32 applied = PG_UINT32_MAX;

	for (int i = 0; i < forest->actor_count; i++)
	{
		uint32 own = pg_atomic_read_u32(&forest->actors[i].pages);

		applied = Min(applied, own);
	}
	/* Pairs with the barrier before an actor moves on. */
	pg_read_barrier();
	return applied;
}
