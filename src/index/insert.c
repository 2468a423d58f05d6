/*
 * Inserts: an append to the journal for each vector, and now and then a word to the
 * workers. If they fall behind, or there are none, the writers bound the journal.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "entries/centre.h"
#include "entries/columns.h"
#include "index/am.h"
#include "pages/journal.h"
#include "pages/options.h"
#include "pages/test_points.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"
#include "upkeep/reclaim.h"
#include "workers/pool.h"

/*
 * In multiples of the size at which a flush is due. At the first, a writer flushes unless
 * someone else is doing so. At the second it waits for its turn, as a write stall does in
 * LevelDB.
 */
#define SOFT_LIMIT 2
#define HARD_LIMIT 4

/* Once a flush is due, every so many inserts see to it. */
#define REMIND_EVERY 16

/* Only short work: anything long would hit statement_timeout every time. */
static void
flush_in_backend(const PfoIndex *index, bool helped, bool wait)
{
	PfoCompactionPolicy policy = {helped ? PFO_COMPACT_FOR_WRITES
										 : PFO_COMPACT_WITHOUT_WORKER,
								  PFO_SHORT_COMPACTION_PAGES};

	if (RelationGetNumberOfBlocks(index->rel) <= 4 * PFO_SHORT_COMPACTION_PAGES)
		pfo_reclaim_after_failure(index);
	if (pfo_flush_if_due(index, pfo_options(index).flush_rows, wait))
		pfo_compact_once(index, policy);
}

static void
bound_journal(const PfoIndex *index, const PfoMeta *meta, PfoAppended appended)
{
	int flush_rows = pfo_options(index).flush_rows;
	uint64 backlog = appended.position - meta->head.position;
	double fill = pfo_journal_fill(meta, appended.position, flush_rows);
	bool remind =
		fill >= HARD_LIMIT ||
		(fill >= 1 && (appended.first || (backlog - flush_rows) % REMIND_EVERY == 0));
	bool helped;

	if (!remind && !(appended.first && appended.page % PFO_PAGES_PER_WAKE == 0))
		return;
	helped = pfo_pool_request(index, meta);
	if (fill >= (helped ? SOFT_LIMIT : 1))
		flush_in_backend(index, helped, fill >= HARD_LIMIT);
}

static void
append(const PfoIndex *index, PfoMeta *meta, const PfoEntry *entry)
{
	PfoAppended appended;

	pfo_test_point("append-begin");
	appended = pfo_journal_append(index, meta, entry);
	pfo_test_point("append-done");
	bound_journal(index, meta, appended);
}

bool
pfo_insert(Relation rel, Datum *values, bool *nulls, ItemPointer tid, Relation heap,
		   IndexUniqueCheck unique, bool unchanged, IndexInfo *info)
{
	PfoIndex index = {rel};
	MemoryContext caller;
	PfoEntryBuffer buffer;
	const PfoEncoding *encoding;
	PfoVector vector;
	PfoMeta meta;

	if (!info->ii_AmCache)
		info->ii_AmCache =
			AllocSetContextCreate(info->ii_Context, "pfo insert", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(info->ii_AmCache);

	pfo_meta_read(&index, &meta);
	if (!nulls[0])
	{
		vector = pfo_opclass(rel)->read(values[0]);
		pfo_settle_dims(&index, &meta, &vector);
		pfo_centre_consider(&index, &meta, &vector);
	}
	encoding = pfo_encoding(&index, &meta);
	pfo_entry_make(encoding, tid, nulls[0] ? NULL : &vector, &buffer.entry);
	pfo_entry_add_columns(rel, values, nulls, &buffer.entry);
	append(&index, &meta, &buffer.entry);
	for (int part = 1;
		 pfo_entry_make_next(encoding, nulls[0] ? NULL : &vector, part, &buffer.entry);
		 part++)
	{
		/* The last append may have flushed. */
		pfo_meta_read(&index, &meta);
		append(&index, &meta, &buffer.entry);
	}

	MemoryContextSwitchTo(caller);
	MemoryContextReset(info->ii_AmCache);
	return false;
}
