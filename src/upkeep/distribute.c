/*
 * An entry goes to the region whose centroid is nearest. One distribution serves a
 * bounded number of regions. If there are more, it sends the entries to a sample of them,
 * as snapshots of a wider tier, and a later distribution passes each share on to the
 * regions around it.
 */
#include "postgres.h"

#include "core/assert.h"
#include "core/heap.h"
#include "snapshots/entry_spool.h"
#include "snapshots/fitted.h"
#include "upkeep/distribute.h"

/* Each wider tier serves one in 2^4 = 16 of the regions of the tier below it. */
#define SAMPLE_BITS 4

typedef struct Target
{
	uint64 region;
	const PfoSketch *centroid;
	PfoSpool *spool;
} Target;

struct PfoDistributor
{
	PfoWriter *writer;
	uint32 tier;
	int count;
	Target *targets;
	PfoKmeans *kmeans;
	int last;
};

/* Each target's spool may need a file's buffer, and they get an eighth of the memory. */
static int
most_targets(const PfoWriter *writer)
{
	return (int) Min(writer->memory / 8 / BLCKSZ, 128);
}

/* Whether a snapshot is the base of a region in a tier's sample, which a hash decides. */
static bool
serves_tier(const PfoStreamInfo *listed, uint32 tier)
{
	uint64 mask = (UINT64CONST(1) << SAMPLE_BITS * (tier - PFO_TIER_PENDING)) - 1;

	PFO_ASSERT(tier >= PFO_TIER_PENDING);
	return listed->tier == PFO_TIER_BASE && (pfo_mix(listed->region) & mask) == 0;
}

static int
count_serving(const PfoManifest *manifest, uint32 tier)
{
	int count = 0;

	for (uint32 i = 0; i < manifest->count; i++)
		count += serves_tier(&manifest->snapshots[i], tier);
	return count;
}

/*
 * Young entries go to the narrowest tier that has few enough regions, and others one tier
 * down. A tier of fewer than two regions would divide nothing, and is skipped.
 */
static uint32
next_tier(const PfoWriter *writer, const PfoManifest *manifest, uint32 from)
{
	uint32 tier =
		from == PFO_TIER_YOUNG ? PFO_TIER_PENDING : Max(from - 1, PFO_TIER_PENDING);

	while (from == PFO_TIER_YOUNG && tier < PFO_TIER_MAX &&
		   count_serving(manifest, tier) > most_targets(writer))
		tier++;
	while (tier > PFO_TIER_PENDING && count_serving(manifest, tier) < 2)
		tier--;
	return tier;
}

/* The centroid of a snapshot's root. NULL if it has gone, or has no ranked entry. */
static const PfoSketch *
read_centroid(const PfoWriter *writer, const PfoStreamInfo *listed)
{
	const PfoCodec *codec = &writer->encoding->codec;
	PfoSnapshot *snapshot = pfo_snapshot_open(writer->index, listed);
	PfoIvfNode *root = palloc(pfo_ivf_node_size(codec));
	int section;

	pfo_poll();
	if (!snapshot || snapshot->header->ranked == 0)
		return NULL;
	section = PFO_ITEMS_SECTION((int) snapshot->header->top_level);
	if (!pfo_snapshot_view(writer->index, snapshot, section, 0, pfo_ivf_node_size(codec),
						   root))
		return NULL;
	if (!pfo_ivf_node_valid(codec, root))
		pfo_snapshot_corrupt(writer->index, snapshot, section, 0, "A node is malformed.");
	return pfo_ivf_node_centroid(root);
}

static void
make_quantizer(PfoDistributor *distributor)
{
	const PfoCodec *codec = &distributor->writer->encoding->codec;
	PfoItems centroids = {codec, PFO_CENTROID_BITS};
	float *point = palloc(codec->padded * sizeof(float));
	double unit = PFO_TINY;

	for (int i = 0; i < distributor->count; i++)
		unit = fmax(unit, pfo_sketch_norm_bound(codec, distributor->targets[i].centroid,
												pfo_usual_frame(codec)));
	distributor->kmeans = pfo_kmeans_create(&centroids, distributor->count, unit);
	for (int i = 0; i < distributor->count; i++)
	{
		pfo_kmeans_decode(distributor->kmeans, distributor->targets[i].centroid, NULL,
						  point);
		if (i == 0)
			pfo_kmeans_set_origin(distributor->kmeans, point);
		pfo_kmeans_set_centroid(distributor->kmeans, i, point);
	}
	pfree(point);
}

/* Keeps only the "count" targets that are nearest to a centroid. */
static void
keep_nearest(PfoDistributor *distributor, const PfoSketch *centroid, int count)
{
	Target *kept = palloc(count * sizeof(Target));
	PfoHeap nearest = {0};

	PFO_ASSERT(count >= 1 && count < distributor->count);
	if (centroid)
		pfo_kmeans_assign(distributor->kmeans, centroid);
	for (int i = 0; i < distributor->count; i++)
		pfo_heap_push(&nearest, (PfoHeapItem){distributor->kmeans->scores[i],
											  &distributor->targets[i]});
	for (int i = 0; i < count && nearest.count > 0; i++)
		kept[i] = *(Target *) pfo_heap_pop(&nearest).pointer;
	pfo_kmeans_free(distributor->kmeans);
	distributor->targets = kept;
	distributor->count = count;
	make_quantizer(distributor);
}

PfoDistributor *
pfo_distribute_begin(PfoWriter *writer, const PfoManifest *manifest,
					 const PfoCompactionPlan *plan)
{
	PfoDistributor *distributor = palloc0(sizeof(PfoDistributor));
	bool dissolving = plan->tier == PFO_TIER_BASE || plan->tier == PFO_TIER_PENDING;
	const PfoStreamInfo *unranked = NULL;

	PFO_ASSERT(plan->distribute && writer->count == 0);
	distributor->writer = writer;
	distributor->tier = next_tier(writer, manifest, plan->tier);
	distributor->targets = palloc(manifest->count * sizeof(Target));
	for (uint32 i = 0; i < manifest->count; i++)
	{
		const PfoStreamInfo *listed = &manifest->snapshots[i];
		Target *target = &distributor->targets[distributor->count];

		if (!serves_tier(listed, distributor->tier) ||
			(dissolving && listed->region == plan->region))
			continue;
		*target = (Target){listed->region, read_centroid(writer, listed)};
		distributor->count += target->centroid != NULL;
		unranked = target->centroid ? unranked : listed;
	}

	/*
	 * No other region has a centroid. A base that is being dissolved must still join one
	 * of them, for as a new base it would be due again at once.
	 */
	if (distributor->count == 0 && unranked && plan->tier == PFO_TIER_BASE)
	{
		distributor->targets[distributor->count++] =
			(Target){unranked->region, NULL, pfo_spool_create(writer->memory / 8)};
		return distributor;
	}
	if (distributor->count == 0)
		return NULL;
	make_quantizer(distributor);
	if (distributor->count > most_targets(writer))
		keep_nearest(distributor, read_centroid(writer, &plan->inputs[plan->count - 1]),
					 most_targets(writer));
	distributor->kmeans->bits = writer->encoding->bits;
	for (int i = 0; i < distributor->count; i++)
		distributor->targets[i].spool =
			pfo_spool_create(writer->memory / 8 / distributor->count);
	return distributor;
}

/* An entry with no sketch goes with the one before it. */
void
pfo_distribute_add(PfoDistributor *distributor, const PfoEntry *entry)
{
	if (distributor->kmeans && pfo_entry_ranked(entry))
		distributor->last =
			pfo_kmeans_assign(distributor->kmeans, (const PfoSketch *) entry->sketch);
	PFO_ASSERT(distributor->last < distributor->count);
	pfo_spool_write_entry(distributor->targets[distributor->last].spool, entry);
}

void
pfo_distribute_finish(PfoDistributor *distributor)
{
	PfoEntryBuffer buffer;

	for (const Target *target = distributor->targets;
		 target < distributor->targets + distributor->count; target++)
	{
		pfo_spool_seek(target->spool, 0);
		for (uint32 i = 0; pfo_spool_read_entry(target->spool, &buffer); i++)
		{
			if (i % 1024 == 0)
				pfo_poll();
			pfo_writer_add(distributor->writer, &buffer.entry, 0);
		}
		pfo_spool_free(target->spool);
		pfo_writer_write(distributor->writer, distributor->tier, target->region);
	}
}
