/*
 * Ranking the journal's entries straight from its pages.
 */
#include "postgres.h"

#include "pages/journal.h"
#include "search/matches.h"
#include "search/sources/journal.h"

/* Holds one of the cut's pages. NULL, with the source lost, if it is gone. */
static Page
hold_page(PfoCursor *cursor, PfoJournalSource *journal, uint32 number)
{
	PfoHeldPage *held = &cursor->held;
	uint64 place = journal->head.page + number;

	if (!pfo_holds_page(held, PFO_JOURNAL_OWNER, place))
	{
		cursor->counters->pages++;
		pfo_release_page(held);
		*held = (PfoHeldPage){
			pfo_journal_lock(cursor->index, journal->pages[number].block, place),
			PFO_JOURNAL_OWNER, place};
	}
	if (held->buffer != InvalidBuffer)
		return BufferGetPage(held->buffer);
	pfo_cursor_lose(cursor, &journal->source);
	return NULL;
}

static const PfoEntry *
entry_at(PfoCursor *cursor, const PfoJournalSource *journal, uint32 number, int place)
{
	const PfoEntry *entry = pfo_page_entry(BufferGetPage(cursor->held.buffer), place);

	pfo_entry_check(cursor->index, cursor->encoding, entry, journal->pages[number].block);
	return entry;
}

/* Infinite if the entry is not wanted. */
static double
bound_of(PfoCursor *cursor, const PfoEntry *entry)
{
	const PfoSearchRequest *request = cursor->request;

	if (!pfo_filter_passes(request->filter, entry) ||
		!pfo_tid_set_has(request->tids, &entry->tid))
	{
		cursor->counters->excluded++;
		return INFINITY;
	}
	if (entry->sketch_size == PFO_ENTRY_NULL)
		return request->null_key;
	if (cursor->blind || !pfo_entry_ranked(entry))
		return pfo_zero_vector_key(cursor);
	if (!cursor->ranks)
		return INFINITY;
	return cursor->encoding->family
		->estimate(cursor->encoding, &cursor->query, entry->sketch, entry->sketch_size,
				   cursor->sketch_deviations)
		.bound;
}

/* A full page is verified once in each process, and the tail every time. */
static void
verify_page(PfoCursor *cursor, const PfoJournalSource *journal, uint32 number, Page page)
{
	uint64 place = journal->head.page + number;

	if (pfo_stamp(page)->position !=
			journal->head.position + journal->pages[number].first ||
		(place > cursor->encoding->verified_page && !pfo_page_intact(page)))
		pfo_corrupt(cursor->index, journal->pages[number].block,
					"The journal page fails its checksum.");
	if (pfo_stamp(page)->next != InvalidBlockNumber)
		cursor->encoding->verified_page = Max(cursor->encoding->verified_page, place);
}

/*
 * The bounds are fine already. They go to the pool all the same, which holds them more
 * cheaply than a heap, but for those of entries with no rank, which a radius must not
 * cut.
 */
static void
read_page(PfoCursor *cursor, PfoJournalSource *journal, uint32 number)
{
	Page page = hold_page(cursor, journal, number);
	uint32 first = journal->pages[number].first;
	int count;

	if (!page)
		return;
	verify_page(cursor, journal, number, page);
	count = PageGetMaxOffsetNumber(page);
	journal->pages[number + 1] = (PfoJournalPage){pfo_stamp(page)->next, first + count};
	for (int done = 0, members; done < count; done += members)
	{
		double *bounds;

		members = Min(count - done, PFO_POOL_BATCH);
		bounds = pfo_pool_next_bounds(&cursor->coarse, members);
		for (int i = 0; i < members; i++)
		{
			bounds[i] = bound_of(cursor, entry_at(cursor, journal, number, done + i));
			if (fabs(bounds[i]) < PFO_KEY_NAN)
				continue;
			pfo_cursor_offer(cursor, &journal->source, first + done + i, bounds[i]);
			bounds[i] = INFINITY;
		}
		pfo_pool_add(&cursor->coarse, &journal->source, first + done, members, 0);
	}
	cursor->counters->journal_entries += count;
}

/* A blind search has no best entry to look for, so it takes a page at a time. */
void
pfo_journal_source_read(PfoCursor *cursor, PfoJournalSource *journal)
{
	bool lazy = cursor->blind && cursor->blind_key < INFINITY;

	while (journal->known < journal->page_count && !journal->source.dropped &&
		   pfo_cursor_poll(cursor, 0))
	{
		read_page(cursor, journal, journal->known++);
		if (!lazy)
			continue;
		journal->source.floor = journal->known == journal->page_count
									? INFINITY
									: Min(cursor->blind_key, cursor->request->null_key);
		break;
	}
}

/* Holds the page of a row, and finds its entry. */
static const PfoEntry *
hold_row(PfoCursor *cursor, PfoJournalSource *journal, uint32 row)
{
	uint32 number = 0;

	for (uint32 left = journal->known; left > 1; left -= left / 2)
		number += journal->pages[number + left / 2].first <= row ? left / 2 : 0;
	if (!hold_page(cursor, journal, number))
		return NULL;
	return entry_at(cursor, journal, number, (int) (row - journal->pages[number].first));
}

static double
refine_row(PfoCursor *cursor, PfoSource *source, uint32 row)
{
	const PfoEntry *entry = hold_row(cursor, (PfoJournalSource *) source, row);

	return entry ? bound_of(cursor, entry) : INFINITY;
}

static bool
locate_row(PfoCursor *cursor, PfoSource *source, uint32 row, ItemPointer tid)
{
	const PfoEntry *entry = hold_row(cursor, (PfoJournalSource *) source, row);

	if (entry)
		*tid = entry->tid;
	return entry != NULL;
}

void
pfo_journal_source_offer(PfoCursor *cursor, PfoJournalSource *journal, uint32 row)
{
	if (journal->source.dropped)
		return;
	pfo_cursor_offer(cursor, &journal->source, row,
					 refine_row(cursor, &journal->source, row));
	if (++cursor->counters->sketches % PFO_POOL_BATCH == 0)
		pfo_cursor_poll(cursor, 0);
}

/* Hands in the entries of a page that may pass, and leaves it alone if there is none. */
static void
read_passing(PfoCursor *cursor, PfoJournalSource *journal, uint32 number)
{
	PfoMatches passing = {unconstify(uint64 *, journal->passing)};
	uint32 end = journal->pages[number + 1].first;

	for (uint32 row = pfo_next_match(&passing, journal->pages[number].first, end);
		 row < end; row = pfo_next_match(&passing, row + 1, end))
		pfo_journal_source_offer(cursor, journal, row);
}

void
pfo_journal_source_read_probed(PfoCursor *cursor, PfoJournalSource *journal)
{
	for (uint32 number = 0; number < journal->probed && !journal->source.dropped &&
							pfo_cursor_poll(cursor, 0);
		 number++)
		(journal->passing ? read_passing : read_page)(cursor, journal, number);
	journal->probed = 0;
	journal->source.floor = INFINITY;
}

static void
more(PfoCursor *cursor, PfoSource *source)
{
	PfoJournalSource *journal = (PfoJournalSource *) source;

	pfo_journal_source_read_probed(cursor, journal);
	pfo_journal_source_read(cursor, journal);
}

static void
deepen(PfoCursor *cursor, PfoSource *source)
{
	PfoJournalSource *journal = (PfoJournalSource *) source;

	while (journal->probed > 0 && !source->dropped &&
		   (double) journal->estimated < journal->per_row * cursor->depth)
	{
		if (journal->shortlist.count == 0)
		{
			if (cursor->depth > PFO_FIRST_DEPTH)
				pfo_journal_source_read_probed(cursor, journal);
			return;
		}
		pfo_journal_source_offer(cursor, journal,
								 pfo_heap_pop(&journal->shortlist).number);
		journal->estimated++;
	}
}

static const PfoSourceOps journal_ops = {deepen, more, refine_row, locate_row};

PfoJournalSource *
pfo_journal_source(PfoCursor *cursor, const PfoMeta *meta)
{
	PfoJournalSource *journal = palloc0(sizeof(PfoJournalSource));

	journal->source = (PfoSource){&journal_ops, PFO_JOURNAL_OWNER, INFINITY, false};
	journal->head = meta->head;
	journal->page_count = meta->tail.page - meta->head.page + 1;
	journal->pages = palloc((journal->page_count + (size_t) 1) * sizeof(PfoJournalPage));
	journal->pages[0] = (PfoJournalPage){meta->head.block, 0};
	pfo_cursor_add(cursor, &journal->source);
	return journal;
}
