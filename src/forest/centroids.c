/*
 * Choosing a forest's centroids. Any will give right answers, but the more they are like
 * the rows to come, the less a query visits and the less a flush repairs.
 */
#include "postgres.h"

#include "core/assert.h"
#include "forest/centroids.h"
#include "pages/journal.h"
#include "pages/manifest.h"
#include "snapshots/fitted.h"

#define CENTROIDS_PURPOSE UINT64CONST(0x6775696465)

static uint32
nodes_in(const PfoSnapshot *snapshot, const PfoEncoding *encoding, int level)
{
	return snapshot->header->sections[PFO_ITEMS_SECTION(level)].size /
		   pfo_ivf_node_size(&encoding->codec);
}

/*
 * Takes centroids at even intervals from the highest level of a snapshot that has over
 * half as many as are wanted, or else from its buckets.
 */
static void
take_centroids(const PfoIndex *index, const PfoEncoding *encoding,
			   const PfoStreamInfo *listed, uint32 wanted, PfoCentroids *centroids)
{
	PfoSnapshot *snapshot = wanted > 0 ? pfo_snapshot_open(index, listed) : NULL;
	size_t size = pfo_ivf_node_size(&encoding->codec);
	void *scratch;
	uint64 nodes;
	int level;

	if (!snapshot || snapshot->header->kind != PFO_FITTED ||
		snapshot->header->top_level == 0)
		return;
	scratch = palloc(size);
	level = (int) snapshot->header->top_level;
	while (level > 1 && nodes_in(snapshot, encoding, level) < wanted / 2 + 1)
		level--;
	nodes = nodes_in(snapshot, encoding, level);
	wanted = Min(wanted, nodes);
	for (uint32 i = 0; i < wanted; i++)
	{
		uint64 offset = i * nodes / wanted * size;
		const PfoIvfNode *node = pfo_snapshot_view(
			index, snapshot, PFO_ITEMS_SECTION(level), offset, size, scratch);

		if (!node)
			break;
		if (!pfo_ivf_node_valid(&encoding->codec, node))
			pfo_snapshot_corrupt(index, snapshot, PFO_ITEMS_SECTION(level), offset,
								 "A node is malformed.");
		memcpy(centroids->sketches + centroids->count++ * pfo_centroid_size(encoding),
			   pfo_ivf_node_centroid(node), pfo_centroid_size(encoding));
	}
	pfree(scratch);
}

static void
take_from_snapshots(const PfoIndex *index, const PfoEncoding *encoding, uint32 wanted,
					PfoCentroids *centroids)
{
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);
	uint64 older = 0;

	/*
	 * If the index has got a centre since the caller's cut, new snapshots may be relative
	 * to it, and the caller's encoding could not decode them.
	 */
	if ((meta.centre.id != 0) != (encoding->codec.centre != NULL))
		return;

	/* The newest rows say most about the next. Three quarters of "wanted" are enough. */
	for (int64 i = (int64) manifest.count - 1;
		 i >= 0 && 4 * centroids->count < 3 * wanted; i--)
		if (manifest.snapshots[i].tier == PFO_TIER_YOUNG)
			take_centroids(index, encoding, &manifest.snapshots[i],
						   wanted - centroids->count, centroids);
		else
			older += manifest.snapshots[i].entries;

	if (4 * centroids->count >= 3 * wanted)
		return;

	/* The others each cover only a part of the space, so each gives its share. */
	for (uint32 i = 0; i < manifest.count && older > 0; i++)
		if (manifest.snapshots[i].tier != PFO_TIER_YOUNG)
		{
			const PfoStreamInfo *listed = &manifest.snapshots[i];

			take_centroids(
				index, encoding, listed,
				((uint64) (wanted - centroids->count) * listed->entries + older / 2) /
					older,
				centroids);
			older -= listed->entries;
		}
}

typedef struct Sample
{
	const PfoIndex *index;
	PfoEntrySet *set;
	uint32 room;
	uint32 seen;
	PfoRandom random;
} Sample;

static void
sample_entry(const PfoEntry *entry, BlockNumber block, void *argument)
{
	Sample *sample = argument;
	uint32 place;

	pfo_entry_check(sample->index, sample->set->encoding, entry, block);
	if (!pfo_entry_ranked(entry))
		return;
	place = pfo_random_below(&sample->random, ++sample->seen);
	if (sample->set->count < sample->room)
		pfo_entry_set_add(sample->set, entry, 0);
	else if (place < sample->room)
		pfo_entry_set_replace(sample->set, place, entry);
}

/* Replaces the centroids, unless the journal has no ranked entry or has been flushed. */
static void
fit_to_journal(const PfoIndex *index, const PfoEncoding *encoding, const PfoMeta *meta,
			   uint32 wanted, PfoCentroids *centroids)
{
	PfoEntrySet *set =
		pfo_entry_set_create(encoding, pfo_kind_memory(pfo_upkeep_memory()));
	Sample sample = {index, set, Min(set->capacity, wanted * PFO_BUCKET_TARGET * 3 / 4),
					 0, pfo_random_start(meta->seed, CENTROIDS_PURPOSE)};
	float *scratch = pfo_alloc_aligned(2 * sizeof(float) * encoding->codec.padded);

	if (pfo_journal_visit(index, meta->head, meta->tail.page, sample_entry, &sample) &&
		set->count > 0)
	{
		PfoItems items = pfo_entry_set_items(set);
		PfoBuckets buckets = pfo_fit(&items, set->count, &sample.random);

		centroids->count = Min(buckets.count, wanted);
		for (uint32 b = 0; b < centroids->count; b++)
		{
			const uint32 *numbers = buckets.numbers + pfo_bucket_start(&buckets, b);
			int count = (int) pfo_bucket_size(&buckets, b);
			const PfoSketch *members[PFO_BATCH_MAX];

			for (int i = 0; i < count; i++)
				members[i] = pfo_item(&items, numbers[i]);
			pfo_sketch_centroid(
				&encoding->codec, members, count, encoding->bits, scratch,
				(PfoSketch *) (centroids->sketches + b * pfo_centroid_size(encoding)));
		}
	}
	pfo_entry_set_free(set);
}

PfoCentroids
pfo_centroids_choose(const PfoIndex *index, const PfoEncoding *encoding,
					 const PfoMeta *meta, uint32 wanted)
{
	PfoCentroids centroids = {0, palloc(wanted * pfo_centroid_size(encoding))};
	uint64 own = (meta->tail.position - meta->head.position) / PFO_BUCKET_TARGET;

	take_from_snapshots(index, encoding, wanted, &centroids);
	if (centroids.count <= Min(own, wanted) / 4)
		fit_to_journal(index, encoding, meta, wanted, &centroids);
	PFO_ASSERT(centroids.count <= wanted);
	return centroids;
}
