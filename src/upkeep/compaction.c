/*
 * Carrying out a compaction.
 *
 * A compaction holds its inputs' locks until it has published. VACUUM marks a snapshot
 * under the same lock, so it either comes before the compaction reads that snapshot, or
 * finds the results in its place.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "core/assert.h"
#include "pages/locks.h"
#include "pages/manifest_writer.h"
#include "pages/test_points.h"
#include "snapshots/entry_reader.h"
#include "upkeep/calibrate.h"
#include "upkeep/compaction.h"
#include "upkeep/distribute.h"

/* See has_room(): 8 MB, and a sixth of the index. */
#define SMALL_COMPACTION_PAGES 1024
#define SPARE_SHARE 6

typedef struct Compaction
{
	const PfoIndex *index;
	const PfoCompactionPlan *plan;
	PfoManifest manifest;
	PfoWriter *writer;
	PfoDistributor *distributor;
	PfoSnapshot *inputs[PFO_INPUTS_MAX];

	/*
	 * For the input being read. A bucket's number serves the writer as its entries'
	 * group, and the numbers run on from one input to the next.
	 */
	uint64 *bucket_starts;
	uint32 next_row;
	uint32 group;
} Compaction;

/*
 * A fitted merge takes half of a writer's memory in new entries. A keyed snapshot need
 * not fit in memory, so a keyed merge takes as much as one snapshot may hold.
 */
static PfoCompactionLimits
limits_for(int kind, size_t memory)
{
	bool keyed = kind == PFO_KEYED;
	uint64 bytes =
		keyed ? PFO_KEYED_BYTES(memory) : Min(memory, PFO_WRITER_MEMORY_MAX) / 2;

	return (PfoCompactionLimits){keyed, (double) bytes / BLCKSZ};
}

static bool
pick(const PfoMeta *meta, const PfoManifest *manifest, const PfoManifest *busy,
	 PfoCompactionPolicy policy, PfoCompactionPlan *plan)
{
	return pfo_pick_compaction(manifest, busy, policy,
							   limits_for(meta->kind, pfo_upkeep_memory()), plan);
}

bool
pfo_compaction_due(const PfoMeta *meta, const PfoManifest *manifest,
				   PfoCompactionPolicy policy)
{
	PfoCompactionPlan plan;

	return pick(meta, manifest, &(PfoManifest){0}, policy, &plan);
}

static uint64
input_pages(const PfoCompactionPlan *plan)
{
	return pfo_manifest_pages(&(PfoManifest){plan->count, plan->inputs});
}

PfoBacklog
pfo_compaction_backlog(const PfoMeta *meta, const PfoManifest *manifest,
					   PfoCompactionPolicy policy, uint64 most)
{
	PfoStreamInfo *taken = palloc(manifest->count * sizeof(PfoStreamInfo));
	PfoManifest busy = {0, taken};
	PfoBacklog backlog = {0};
	PfoCompactionPlan plan;

	while (backlog.count < most && pick(meta, manifest, &busy, policy, &plan))
	{
		pfo_poll();
		backlog.count++;
		backlog.pages += input_pages(&plan);
		memcpy(taken + busy.count, plan.inputs, plan.count * sizeof(PfoStreamInfo));
		busy.count += plan.count;
		pfo_stream_infos_sort(taken, busy.count);
	}
	pfree(taken);
	return backlog;
}

static void
take_entry(const PfoEntry *entry, uint32 row, BlockNumber block, void *argument)
{
	Compaction *compaction = argument;

	for (; compaction->bucket_starts && compaction->next_row <= row;
		 compaction->next_row++)
		compaction->group += compaction->bucket_starts[compaction->next_row / 64] >>
								 compaction->next_row % 64 &
							 1;
	if (compaction->distributor)
		pfo_distribute_add(compaction->distributor, entry);
	else
		pfo_writer_add(compaction->writer, entry, compaction->group);
}

static void
read_input(Compaction *compaction, uint32 number)
{
	const PfoIndex *index = compaction->index;
	PfoWriter *writer = compaction->writer;
	PfoSnapshot *snapshot = pfo_snapshot_open(index, &compaction->plan->inputs[number]);

	PFO_ASSERT(pfo_lock_is_mine(index, compaction->plan->inputs[number].id));
	compaction->inputs[number] = snapshot;
	compaction->next_row = 0;
	compaction->bucket_starts =
		snapshot && snapshot->ops->bucket_starts && !compaction->distributor
			? snapshot->ops->bucket_starts(index, writer->encoding, snapshot)
			: NULL;

	/* The largest comes first, and its buckets are those to keep. They count from 1. */
	if (compaction->bucket_starts && number == compaction->plan->count - 1)
		writer->kept = snapshot->header->buckets + 1;
	if (!snapshot || !pfo_snapshot_visit(index, writer->encoding, snapshot,
										 writer->memory / 8, take_entry, compaction))
		pfo_corrupt(index, PFO_META_BLOCK, "A locked snapshot is no longer listed.");
	if (compaction->bucket_starts)
		pfree(compaction->bucket_starts);
}

/*
 * Pending snapshots are searched as one, and need the same probes however they are
 * joined. So a merge of them is not calibrated again: it takes its inputs' mean, weighted
 * by their entries. False for any other result.
 */
static bool
inherit_probes(const Compaction *compaction)
{
	PfoStreamInfo *result = compaction->writer->written;
	double entries = 0;

	if (compaction->distributor || compaction->writer->count != 1 ||
		result->tier < PFO_TIER_PENDING)
		return false;
	for (uint32 i = 0; i < compaction->plan->count; i++)
	{
		const PfoStreamInfo *input = &compaction->plan->inputs[i];
		float share = (float) (input->entries / (entries += input->entries));

		result->probes_10 += share * (input->probes_10 - result->probes_10);
		result->probes_100 += share * (input->probes_100 - result->probes_100);
		result->clearance += share * (input->clearance - result->clearance);
	}
	return true;
}

/* The snapshots that will be searched as one layer with the results. */
static PfoManifest
list_peers(const Compaction *compaction)
{
	uint32 tier = compaction->writer->written->tier;
	PfoStreamInfo *peers = palloc(compaction->manifest.count * sizeof(PfoStreamInfo));
	uint32 count = 0;

	for (uint32 i = 0; i < compaction->manifest.count; i++)
	{
		const PfoStreamInfo *listed = &compaction->manifest.snapshots[i];
		bool peer = listed->tier == tier && tier != PFO_TIER_YOUNG;

		for (uint32 j = 0; j < compaction->plan->count; j++)
			peer &= listed->id != compaction->plan->inputs[j].id;
		if (peer)
			peers[count++] = *listed;
	}
	return (PfoManifest){count, peers};
}

/* A keyed snapshot is a base once it is too large to be merged with another like it. */
static uint32
keyed_tier(const PfoWriter *writer, uint64 pages)
{
	return (double) pages > limits_for(PFO_KEYED, writer->memory).full_pages / 2
			   ? PFO_TIER_BASE
			   : PFO_TIER_YOUNG;
}

static void
write_results(Compaction *compaction)
{
	const PfoCompactionPlan *plan = compaction->plan;
	PfoWriter *writer = compaction->writer;

	PFO_ASSERT(plan->count >= 1 && plan->count <= PFO_INPUTS_MAX);
	PFO_ASSERT(!plan->distribute || writer->kind == PFO_FITTED);
	writer->never_split = plan->count > 1;
	if (plan->distribute)
		compaction->distributor =
			pfo_distribute_begin(writer, &compaction->manifest, plan);
	for (uint32 i = plan->count; i-- > 0;)
		read_input(compaction, i);
	if (compaction->distributor)
		pfo_distribute_finish(compaction->distributor);
	else if (writer->kind == PFO_KEYED)
		pfo_writer_write(writer, keyed_tier(writer, input_pages(plan)), 0);
	else if (plan->distribute)
		pfo_writer_write(writer, PFO_TIER_BASE, 0);
	else
		pfo_writer_write(writer, plan->tier, plan->region);
	if (writer->count > 0 && !inherit_probes(compaction))
		pfo_calibrate(writer, list_peers(compaction));
}

static void
unlock_inputs(const PfoIndex *index, const PfoCompactionPlan *plan, uint32 count)
{
	for (uint32 i = 0; i < count; i++)
		pfo_unlock(index, plan->inputs[i].id);
}

/* The caller has locked the inputs, and this unlocks them. */
static void
compact(const PfoIndex *index, const PfoCompactionPlan *plan)
{
	Compaction compaction = {index, plan};
	PfoMeta meta;

	pfo_test_point("merge-locked");
	compaction.manifest = pfo_manifest_read(index, &meta);
	compaction.writer = pfo_writer_begin(index, &meta, pfo_upkeep_memory());
	write_results(&compaction);
	pfo_test_point("merge-written");

	pfo_manifest_edit(
		index, &(PfoManifestEdit){plan->inputs, plan->count, compaction.writer->written,
								  compaction.writer->count, &compaction.writer->series});
	unlock_inputs(index, plan, plan->count);
	pfo_test_point("merge-published");
	for (uint32 i = 0; i < PFO_INPUTS_MAX && compaction.inputs[i]; i++)
		pfo_stream_offer(index, compaction.inputs[i]->stream);
	pfo_offers_done(index);
}

/*
 * Locks all inputs without waiting, and rereads what the manifest says of them. If one is
 * locked or gone, it returns that one and holds no lock. Otherwise it returns NULL.
 */
static const PfoStreamInfo *
lock_inputs(const PfoIndex *index, PfoCompactionPlan *plan)
{
	for (uint32 i = 0; i < plan->count; i++)
	{
		PfoStreamInfo *input = &plan->inputs[i];
		bool locked = pfo_lock(index, input->id, false);
		PfoStreamInfo now;

		if (!locked || !pfo_manifest_look_up(index, input->id, &now))
		{
			unlock_inputs(index, plan, i + locked);
			return input;
		}
		*input = now;
	}
	return NULL;
}

/*
 * A compaction needs room for its results beside its inputs. So it runs beside others
 * only if it is small, or if all of them together fit the free pages or a share of the
 * index.
 */
static bool
has_room(const PfoIndex *index, const PfoManifest *manifest,
		 const PfoCompactionPlan *plan)
{
	uint64 used = pfo_manifest_pages(manifest);
	uint64 blocks = RelationGetNumberOfBlocks(index->rel);
	uint64 others = 0;

	if (input_pages(plan) <= SMALL_COMPACTION_PAGES)
		return true;
	for (uint32 i = 0; i < manifest->count; i++)
		if (pfo_is_locked(index, manifest->snapshots[i].id))
			others += manifest->snapshots[i].pages;
	return others <= SMALL_COMPACTION_PAGES ||
		   others + input_pages(plan) <=
			   Max(used / SPARE_SHARE, blocks - Min(blocks, used));
}

/*
 * Picks a compaction without the snapshots that are "busy", and runs it. It passes over a
 * locked snapshot or, with "wait", waits for it while it holds no other. Returns the
 * pages of the inputs, or 0 if nothing is due.
 */
static uint64
pick_and_compact(const PfoIndex *index, PfoCompactionPolicy policy, PfoManifest busy,
				 bool wait)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo merge", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PfoCompactionPlan plan;
	bool due;

	for (;;)
	{
		PfoMeta meta;
		PfoManifest manifest = pfo_manifest_read(index, &meta);
		const PfoStreamInfo *taken;

		pfo_poll();
		due = pick(&meta, &manifest, &busy, policy, &plan) &&
			  (wait || has_room(index, &manifest, &plan));
		taken = due ? lock_inputs(index, &plan) : NULL;
		if (!taken)
			break;
		if (!wait)
			busy = pfo_manifest_apply(busy, (PfoManifest){1, taken});
		else if (pfo_lock(index, taken->id, true))
			pfo_unlock(index, taken->id);
	}
	if (due)
		compact(index, &plan);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return due ? input_pages(&plan) : 0;
}

uint64
pfo_compact_once(const PfoIndex *index, PfoCompactionPolicy policy)
{
	return pick_and_compact(index, policy, (PfoManifest){0}, false);
}

static PfoManifest
list_young(const PfoManifest *manifest)
{
	PfoStreamInfo *young = palloc(manifest->count * sizeof(PfoStreamInfo));
	uint32 count = 0;

	for (uint32 i = 0; i < manifest->count; i++)
		if (manifest->snapshots[i].tier == PFO_TIER_YOUNG)
			young[count++] = manifest->snapshots[i];
	return (PfoManifest){count, young};
}

/* Runs one compaction that leaves the young snapshots alone. False if none was due. */
static bool
compact_regions(const PfoIndex *index, PfoCompactionPolicy policy)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo list", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);
	bool due = pick_and_compact(index, policy, list_young(&manifest), true) > 0;

	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return due;
}

/*
 * The first phase sends the young snapshots to their regions, and the second merges
 * within the regions. Writers could keep either going for ever, so each runs only as many
 * compactions as the snapshots that are there at its start can need.
 */
void
pfo_compact_fully(const PfoIndex *index)
{
	PfoCompactionPolicy policy = {PFO_COMPACT_FULLY, PFO_NO_PAGE_BUDGET};
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);

	for (uint32 left = 2 * list_young(&manifest).count + 2;
		 left > 0 && pick_and_compact(index, policy, (PfoManifest){0}, true); left--)
		continue;
	for (uint64 left = 4 * (uint64) pfo_manifest_read(index, &meta).count + 4;
		 left > 0 && compact_regions(index, policy); left--)
		continue;
}
