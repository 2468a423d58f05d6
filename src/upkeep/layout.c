/*
 * Reads the streams' block maps, and follows the journal.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "core/memory.h"
#include "pages/journal.h"
#include "pages/stream.h"
#include "upkeep/layout.h"

/*
 * The limit leaves an eighth more than the pages in use, and a few. Packing tighter than
 * that would move most snapshots for little gain.
 */
#define SLACK_SHARE 8
#define SLACK_PAGES 4

static void
add_run(const void *argument, BlockNumber first, uint32 count)
{
	PfoFootprint *footprint = unconstify(void *, argument);

	footprint->end = Max(footprint->end, first + count);
	if (first < footprint->limit)
		footprint->below += Min(count, footprint->limit - first);
}

bool
pfo_footprint_add_stream(const PfoIndex *index, PfoFootprint *footprint,
						 const PfoStreamInfo *listed)
{
	MemoryContext caller = MemoryContextSwitchTo(AllocSetContextCreate(
		CurrentMemoryContext, "pfo layout", ALLOCSET_DEFAULT_SIZES));
	const PfoStream *stream = pfo_stream_open(index, listed);
	bool found = stream != NULL;

	if (found)
		pfo_stream_visit_runs(stream, add_run, footprint);
	MemoryContextDelete(MemoryContextSwitchTo(caller));
	return found;
}

static bool
add_journal(const PfoIndex *index, PfoFootprint *footprint, const PfoMeta *meta)
{
	PfoJournalReader reader;

	for (reader.next = meta->head; reader.next.page < meta->tail.page;)
	{
		pfo_poll();
		if (!pfo_journal_read(index, &reader))
			return false;
		add_run(footprint, reader.mark.block, 1);
	}
	add_run(footprint, meta->tail.block, 1);
	return true;
}

static void
add_footprint(PfoFootprint *whole, const PfoFootprint *part)
{
	whole->end = Max(whole->end, part->end);
	whole->below += part->below;
}

/* False if the cut has gone stale. */
static bool
read_cut(const PfoIndex *index, PfoLayout *layout)
{
	const PfoMeta *meta = &layout->meta;
	uint64 used;
	PfoFootprint none;

	layout->manifest = pfo_manifest_read(index, &layout->meta);
	used = pfo_pages_in_use(meta, &layout->manifest);
	none = (PfoFootprint){Min(used + used / SLACK_SHARE + SLACK_PAGES, MaxBlockNumber)};
	layout->whole = layout->journal = layout->stored_manifest = none;
	layout->snapshots = palloc(layout->manifest.count * sizeof(PfoFootprint));
	if (!add_journal(index, &layout->journal, meta) ||
		(meta->manifest.id != 0 &&
		 !pfo_footprint_add_stream(index, &layout->stored_manifest, &meta->manifest)) ||
		(meta->centre.id != 0 &&
		 !pfo_footprint_add_stream(index, &layout->whole, &meta->centre)))
		return false;
	add_run(&layout->whole, PFO_META_BLOCK, 1);
	add_footprint(&layout->whole, &layout->journal);
	add_footprint(&layout->whole, &layout->stored_manifest);

	/* Newest first: those are the soonest to be merged away. */
	for (uint32 i = layout->manifest.count; i-- > 0;)
	{
		pfo_poll();
		layout->snapshots[i] = none;
		if (!pfo_footprint_add_stream(index, &layout->snapshots[i],
									  &layout->manifest.snapshots[i]))
			return false;
		add_footprint(&layout->whole, &layout->snapshots[i]);
	}
	return true;
}

PfoLayout *
pfo_layout_read(const PfoIndex *index)
{
	PfoLayout *layout = palloc(sizeof(PfoLayout));

	while (!read_cut(index, layout))
		pfree(layout->snapshots);
	return layout;
}
