/*
 * A snapshot moves whole, under a new id, because each of its pages bears the id. One
 * that lies partly under the limit may be in its own way: it is first moved clear of the
 * limit, and then back. So none moves more than twice.
 *
 * Other writers need no telling. The free space map hands out its lowest pages first.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "core/assert.h"
#include "core/memory.h"
#include "pages/journal.h"
#include "pages/locks.h"
#include "pages/manifest_writer.h"
#include "pages/test_points.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"
#include "upkeep/layout.h"
#include "upkeep/pack.h"
#include "upkeep/reclaim.h"

static bool
sticks_out(const PfoFootprint *footprint)
{
	return footprint->end > footprint->limit;
}

/* If what was moved still lies over the limit, moving it again would do no better. */
static PfoPacking
outcome_of(const PfoFootprint *moved)
{
	return sticks_out(moved) ? PFO_PACKING_DONE : PFO_PACKING_GOES_ON;
}

static PfoStreamInfo
copy_stream(const PfoIndex *index, PfoStream *stream, PfoSeries *series, BlockNumber from)
{
	PfoStreamWriter *writer = pfo_stream_begin(index, series);
	char part[PFO_PAYLOAD];

	writer->allocator.from = from;
	for (uint64 offset = 0; offset < stream->bytes; offset += PFO_PAYLOAD)
	{
		size_t size = Min(stream->bytes - offset, PFO_PAYLOAD);

		if (!pfo_stream_read(index, stream, offset, size, part))
			pfo_corrupt(index, PFO_META_BLOCK, "A locked snapshot is no longer listed.");
		pfo_stream_write(writer, part, size);
	}
	pfo_stream_close(writer);
	return pfo_stream_finish(writer, stream->header, stream->header_size);
}

/*
 * Copies a snapshot to the free pages from a block up, and returns what the manifest now
 * says of the copy. The caller has locked the snapshot, and this unlocks it.
 */
static PfoStreamInfo
replace_by_copy(const PfoIndex *index, const PfoStreamInfo *listed, BlockNumber from)
{
	PfoStream *stream = pfo_stream_open(index, listed);
	PfoSeries series = pfo_series_begin(index);
	PfoStreamInfo written = copy_stream(index, stream, &series, from);
	PfoStreamInfo moved = *listed;

	PFO_ASSERT(pfo_lock_is_mine(index, listed->id));
	moved.id = written.id;
	moved.pages = written.pages;
	moved.block_map = written.block_map;
	pfo_test_point("move-written");
	pfo_manifest_edit(index, &(PfoManifestEdit){listed, 1, &moved, 1, &series});
	pfo_unlock(index, listed->id);
	pfo_test_point("move-published");
	pfo_stream_offer(index, stream);
	pfo_offers_done(index);
	return moved;
}

/* Moves a snapshot under the limit or, with "aside", wholly over it. */
static PfoPacking
move_snapshot(const PfoIndex *index, uint64 id, BlockNumber limit, bool aside)
{
	PfoFootprint footprint = {limit};
	PfoStreamInfo listed;

	if (!pfo_lock(index, id, false))
		return PFO_PACKING_BLOCKED;
	if (!pfo_manifest_look_up(index, id, &listed))
	{
		pfo_unlock(index, id);
		return PFO_PACKING_GOES_ON;
	}
	pfo_test_point("move-locked");
	listed = replace_by_copy(index, &listed, aside ? limit : PFO_META_BLOCK + 1);
	if (!aside)
		pfo_footprint_add_stream(index, &footprint, &listed);
	return outcome_of(&footprint);
}

static void
drop_empty_pages(PfoMeta *meta, const void *argument)
{
	if (meta->head.position == meta->tail.position)
		meta->head = meta->tail;
}

/* A flush leaves an empty journal where it is, so that case takes a new tail. */
static PfoPacking
move_journal(const PfoIndex *index, BlockNumber limit)
{
	PfoMeta meta;

	pfo_lock(index, PFO_JOURNAL_OWNER, true);
	pfo_meta_read(index, &meta);
	pfo_journal_seal(index, &meta, drop_empty_pages, NULL);
	pfo_unlock(index, PFO_JOURNAL_OWNER);
	pfo_test_point("move-journal");
	pfo_flush_now(index);
	pfo_reclaim_pages(index, NULL);
	return outcome_of(&(PfoFootprint){limit, meta.tail.block + 1});
}

static PfoPacking
move_manifest(const PfoIndex *index, BlockNumber limit)
{
	PfoFootprint footprint = {limit};
	PfoMeta meta;

	pfo_manifest_edit(index, &(PfoManifestEdit){.rewrite = true});
	pfo_meta_read(index, &meta);
	if (meta.manifest.id != 0)
		pfo_footprint_add_stream(index, &footprint, &meta.manifest);
	return outcome_of(&footprint);
}

static PfoPacking
move_next(const PfoIndex *index)
{
	const PfoLayout *layout = pfo_layout_read(index);
	BlockNumber limit = layout->whole.limit;
	uint64 in_the_way = 0;

	PFO_ASSERT(pfo_lock_is_mine(index, PFO_PACK_LOCK));
	if (pfo_compaction_due(
			&layout->meta, &layout->manifest,
			(PfoCompactionPolicy){PFO_COMPACT_FOR_WRITES, PFO_NO_PAGE_BUDGET}))
		return PFO_PACKING_BLOCKED;
	if (sticks_out(&layout->journal))
		return move_journal(index, limit);
	for (uint32 i = 0; i < layout->manifest.count; i++)
	{
		const PfoStreamInfo *listed = &layout->manifest.snapshots[i];

		if (!sticks_out(&layout->snapshots[i]))
			continue;

		/* The copy's block map may be longer, by at most a run for each page. */
		if (listed->pages + listed->pages / (PFO_PAYLOAD / sizeof(PfoRun)) + 1 <=
			limit - layout->whole.below)
			return move_snapshot(index, listed->id, limit, false);
		if (layout->snapshots[i].below > 0)
			in_the_way = listed->id;
	}
	if (in_the_way != 0)
		return move_snapshot(index, in_the_way, limit, true);
	return sticks_out(&layout->stored_manifest) ? move_manifest(index, limit)
												: PFO_PACKING_DONE;
}

PfoPacking
pfo_pack(const PfoIndex *index, uint64 most_moves)
{
	PfoPacking outcome = PFO_PACKING_GOES_ON;
	MemoryContext context;
	MemoryContext caller;

	/* The packing lock comes before the flush lock. */
	PFO_ASSERT(!pfo_lock_is_mine(index, PFO_JOURNAL_OWNER));
	if (!pfo_lock(index, PFO_PACK_LOCK, false))
		return PFO_PACKING_BLOCKED;
	context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo pack", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);

	/* After a crash the free space map may lack the very pages to move to. */
	pfo_reclaim_pages(index, NULL);
	for (; most_moves > 0 && outcome == PFO_PACKING_GOES_ON; most_moves--)
	{
		MemoryContextReset(context);
		outcome = move_next(index);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	pfo_unlock(index, PFO_PACK_LOCK);
	return outcome;
}
