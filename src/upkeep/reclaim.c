/*
 * Finds the free pages that the free space map has lost or never had, and takes out of
 * it those that are in use.
 */
#include "postgres.h"

#include "storage/freespace.h"
#include "storage/indexfsm.h"
#include "utils/memutils.h"

#include "core/memory.h"
#include "pages/locks.h"
#include "pages/manifest.h"
#include "pages/space.h"
#include "pages/stream.h"
#include "pages/test_points.h"
#include "upkeep/reclaim.h"

typedef struct BlockSet
{
	BlockNumber size;
	bits8 *bits;
} BlockSet;

static void
add_run(const void *argument, BlockNumber first, uint32 count)
{
	const BlockSet *set = argument;

	for (uint64 block = first; block < Min((uint64) first + count, set->size); block++)
		set->bits[block / 8] |= 1 << block % 8;
}

/*
 * Takes pages that are in use out of the free space map. One gets there if a reclaim
 * offers it, a writer takes it, and only then the process that freed it offers it too. A
 * few of those in a row make a writer give up on the map and extend the file.
 */
static void
withdraw_run(const void *argument, BlockNumber first, uint32 count)
{
	const PfoIndex *index = argument;

	for (uint32 i = 0; i < count; i++)
		if (GetRecordedFreeSpace(index->rel, first + i) > 0)
			RecordUsedIndexPage(index->rel, first + i);
}

/*
 * The blocks of the snapshots in the manifest. They are nearly all of a large file, and
 * need not be read.
 */
static BlockSet
snapshot_blocks(const PfoIndex *index, const PfoManifest *manifest)
{
	BlockSet set = {RelationGetNumberOfBlocks(index->rel), NULL};
	MemoryContext context = AllocSetContextCreate(CurrentMemoryContext, "pfo reclaim",
												  ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller;

	set.bits = palloc0(set.size / 8 + 1);
	caller = MemoryContextSwitchTo(context);
	for (uint32 i = 0; i < manifest->count; i++)
	{
		const PfoStream *stream = pfo_stream_open(index, &manifest->snapshots[i]);
		PfoStreamInfo now;

		if (stream)
			pfo_stream_visit_runs(stream, withdraw_run, index);

		/*
		 * If the snapshot has gone since the cut, some of the pages just withdrawn are
		 * free after all, so the caller must look at them.
		 */
		if (stream && pfo_manifest_look_up(index, stream->id, &now))
			pfo_stream_visit_runs(stream, add_run, &set);
		MemoryContextReset(context);
		pfo_poll();
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return set;
}

/* Lists the unfinished series that nobody is writing. True if there are any. */
static bool
find_failures(const PfoIndex *index, uint64 *failed)
{
	bool any = false;
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	for (int i = 0; i < PFO_MAX_UNFINISHED; i++)
	{
		uint64 id = meta.unfinished[i];

		failed[i] = id != 0 && !pfo_is_locked(index, id) ? id : 0;
		any |= failed[i] != 0;
	}
	return any;
}

BlockNumber
pfo_reclaim_pages(const PfoIndex *index, BufferAccessStrategy strategy)
{
	uint64 failed[PFO_MAX_UNFINISHED];
	bool any_failed = find_failures(index, failed);
	BlockSet listed;
	BlockNumber free = 0;
	PfoPageAllocator allocator = {0};
	PfoMeta meta;
	PfoManifest manifest;

	/* Whoever unlists a page after this copy of the metapage offers it too. */
	manifest = pfo_manifest_read(index, &meta);
	listed = snapshot_blocks(index, &manifest);
	for (BlockNumber block = PFO_META_BLOCK + 1; block < listed.size; block++)
	{
		Buffer buffer;
		bool is_free;

		if (listed.bits[block / 8] & 1 << block % 8)
			continue;

		pfo_test_point("reclaim-page");
		pfo_poll();

		/*
		 * Trust the map where it says free: that may be half of the file, and a page is
		 * checked anyway when it is allocated.
		 */
		if (GetRecordedFreeSpace(index->rel, block) > 0)
		{
			free++;
			continue;
		}
		buffer =
			ReadBufferExtended(index->rel, MAIN_FORKNUM, block, RBM_NORMAL, strategy);
		is_free = pfo_lock_if_free(index, &allocator, buffer);
		if (is_free)
			LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
		ReleaseBuffer(buffer);
		if (is_free)
		{
			pfo_offer_pages(index, block, 1);
			free++;
		}
	}
	pfo_offers_done(index);
	if (any_failed)
	{
		PfoMetaChange change = pfo_meta_change(index);

		for (int i = 0; i < PFO_MAX_UNFINISHED; i++)
			if (change.meta->unfinished[i] == failed[i])
				change.meta->unfinished[i] = 0;
		pfo_meta_commit(&change);
	}
	return free;
}

void
pfo_reclaim_after_failure(const PfoIndex *index)
{
	uint64 failed[PFO_MAX_UNFINISHED];

	if (find_failures(index, failed))
	{
		BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);

		pfo_reclaim_pages(index, strategy);
		FreeAccessStrategy(strategy);
	}
}
