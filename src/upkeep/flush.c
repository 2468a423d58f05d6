/*
 * The flush. One change to the metapage adds the snapshot to the manifest and moves the
 * journal's head, so each entry is in exactly one of them at every instant.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "core/assert.h"
#include "pages/locks.h"
#include "pages/manifest_writer.h"
#include "pages/test_points.h"
#include "snapshots/writer.h"
#include "upkeep/calibrate.h"
#include "upkeep/flush.h"

/*
 * A flush is also due once the journal has a kilobyte for each of flush_rows, which is a
 * page for every 8. Wide entries reach that limit first.
 */
#define ROWS_PER_PAGE 8
#define PAGES_AT_LEAST 16

bool (*pfo_assignment_hook)(const PfoIndex *index, const PfoMeta *meta,
							PfoAssignment *assignment);

double
pfo_journal_fill(const PfoMeta *meta, uint64 end_position, int flush_rows)
{
	double rows = (double) (end_position - meta->head.position);
	double pages = (double) (meta->tail.page - meta->head.page);

	PFO_ASSERT(flush_rows > 0);
	return Max(rows / flush_rows,
			   pages / Max(flush_rows / ROWS_PER_PAGE, PAGES_AT_LEAST));
}

static void
move_head(PfoMeta *meta, const void *mark)
{
	meta->head = *(const PfoJournalMark *) mark;
}

static uint32
bucket_of(const PfoAssignment *assignment, uint64 number, const PfoEntry *entry)
{
	if (!assignment->kmeans || !pfo_entry_ranked(entry))
		return 0;
	if (number < assignment->entries)
		return assignment->buckets[number];
	return pfo_kmeans_assign(assignment->kmeans, (const PfoSketch *) entry->sketch);
}

static void
write_and_publish(const PfoIndex *index, const PfoMeta *meta)
{
	PfoWriter *writer = pfo_writer_begin(index, meta, pfo_upkeep_memory());
	uint64 pages = meta->tail.page - meta->head.page;
	BlockNumber *blocks = palloc(pages * sizeof(BlockNumber));
	PfoJournalReader reader;
	PfoAssignment assignment = {0};

	PFO_ASSERT(pfo_lock_is_mine(index, PFO_JOURNAL_OWNER));
	if (pfo_assignment_hook && pfo_assignment_hook(index, meta, &assignment))
		writer->kept = assignment.kmeans->count;
	ereport(DEBUG1,
			errmsg_internal("pfo flush takes %u entries in %u buckets from the forest",
							assignment.entries, writer->kept));
	reader.next = meta->head;
	for (uint64 page = 0; page < pages; page++)
	{
		pfo_poll();
		if (!pfo_journal_read(index, &reader))
			pfo_corrupt(index, reader.next.block,
						"The journal moved under the flush lock.");
		blocks[page] = reader.mark.block;
		for (int i = 0; i < reader.count; i++)
		{
			const PfoEntry *entry = pfo_page_entry(reader.copy.data, i);
			uint64 number = reader.mark.position - meta->head.position + i;

			pfo_entry_check(index, writer->encoding, entry, reader.mark.block);
			if (!pfo_entry_dead(entry))
				pfo_writer_add(writer, entry, bucket_of(&assignment, number, entry));
		}
	}
	if (reader.next.position != meta->tail.position ||
		reader.next.block != meta->tail.block)
		pfo_corrupt(index, blocks[pages - 1], "The journal does not lead to its tail.");
	pfo_writer_write(writer, PFO_TIER_YOUNG, 0);
	pfo_calibrate(writer, (PfoManifest){0});
	pfo_test_point("flush-written");

	pfo_manifest_edit(index, &(PfoManifestEdit){.added = writer->written,
												.added_count = writer->count,
												.series = &writer->series,
												.edit = move_head,
												.argument = &meta->tail});
	pfo_test_point("flush-published");

	for (uint64 page = 0; page < pages; page++)
		pfo_offer_pages(index, blocks[page], 1);
	pfo_offers_done(index);
}

static void
flush_to_tail(const PfoIndex *index)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo flush", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PfoMeta meta;

	PFO_ASSERT(pfo_lock_is_mine(index, PFO_JOURNAL_OWNER));
	pfo_meta_read(index, &meta);
	pfo_journal_seal(index, &meta, NULL, NULL);
	pfo_test_point("flush-sealed");
	if (meta.tail.position > meta.head.position)
		write_and_publish(index, &meta);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

bool
pfo_flush_if_due(const PfoIndex *index, int flush_rows, bool wait)
{
	PfoMeta meta;
	bool due;

	if (!pfo_lock(index, PFO_JOURNAL_OWNER, wait))
		return false;
	pfo_meta_read(index, &meta);
	due = pfo_journal_fill(&meta, pfo_journal_end(index, &meta), flush_rows) >= 1;
	if (due)
		flush_to_tail(index);
	pfo_unlock(index, PFO_JOURNAL_OWNER);
	return due;
}

void
pfo_flush_now(const PfoIndex *index)
{
	pfo_lock(index, PFO_JOURNAL_OWNER, true);
	flush_to_tail(index);
	pfo_unlock(index, PFO_JOURNAL_OWNER);
}
