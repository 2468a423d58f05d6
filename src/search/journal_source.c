/*
 * Ranking the journal's entries straight from its pages.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "pages/journal.h"
#include "search/journal_source.h"

/* Locks one of the cut's pages. InvalidBuffer, with the source lost, if it is gone. */
static Buffer
lock_page(PfoSearch *search, PfoJournalSource *journal, uint32 number)
{
	Buffer buffer = pfo_journal_lock(search->index, journal->pages[number].block,
									 journal->head.page + number);

	if (!BufferIsValid(buffer))
		pfo_search_lose(search, &journal->source);
	return buffer;
}

static const PfoEntry *
entry_at(PfoSearch *search, Buffer buffer, int number)
{
	const PfoEntry *entry = pfo_page_entry(BufferGetPage(buffer), number);

	pfo_entry_check(search->index, search->encoding, entry, BufferGetBlockNumber(buffer));
	return entry;
}

static PfoEstimate
estimate_entry(PfoSearch *search, const PfoEntry *entry)
{
	double key = entry->sketch_size == PFO_ENTRY_NULL ? PFO_KEY_NULL : PFO_KEY_ZERO;

	if (search->only_unranked && pfo_entry_ranked(entry))
		return (PfoEstimate){INFINITY, INFINITY};
	if (!pfo_filter_passes(search->filter, entry) ||
		!pfo_tid_set_has(search->tids, &entry->tid))
	{
		search->counters.excluded++;
		return (PfoEstimate){INFINITY, INFINITY};
	}
	if (search->blind || !pfo_entry_ranked(entry))
		return (PfoEstimate){key, key};
	return search->encoding->family->estimate(search->encoding, &search->query,
											  entry->sketch, entry->sketch_size,
											  search->sketch_deviations);
}

/* A full page is verified once in each process, and the tail every time. */
static void
verify_page(PfoSearch *search, const PfoJournalSource *journal, uint32 number, Page page)
{
	uint64 place = journal->head.page + number;

	if (pfo_stamp(page)->position !=
			journal->head.position + journal->pages[number].first ||
		(place > search->encoding->verified_page && !pfo_page_intact(page)))
		pfo_corrupt(search->index, journal->pages[number].block,
					"The journal page fails its checksum.");
	if (pfo_stamp(page)->next != InvalidBlockNumber)
		search->encoding->verified_page = Max(search->encoding->verified_page, place);
}

static void
read_page(PfoSearch *search, PfoJournalSource *journal, uint32 number)
{
	Buffer buffer = lock_page(search, journal, number);
	uint32 first = journal->pages[number].first;
	PfoBatch *batch;
	Page page;
	int count;

	if (!BufferIsValid(buffer))
		return;
	page = BufferGetPage(buffer);
	verify_page(search, journal, number, page);
	count = PageGetMaxOffsetNumber(page);
	journal->pages[number + 1] = (PfoJournalPage){pfo_stamp(page)->next, first + count};
	batch = pfo_batch_create(&journal->source, first, count);
	for (int i = 0; i < count; i++)
		batch->bounds[i] = estimate_entry(search, entry_at(search, buffer, i)).bound;
	UnlockReleaseBuffer(buffer);
	if (count > 0)
		pfo_batch_queue(&search->coarse, batch, 0);
	search->counters.journal_entries += count;
	CHECK_FOR_INTERRUPTS();
}

void
pfo_journal_source_read(PfoSearch *search, PfoJournalSource *journal)
{
	while (journal->known < journal->page_count && !journal->source.dropped &&
		   pfo_search_has_room(search, 0))
		read_page(search, journal, journal->known++);
}

/* Locks the page of a row, and finds its entry. */
static const PfoEntry *
lock_row(PfoSearch *search, PfoJournalSource *journal, uint32 row, Buffer *buffer)
{
	uint32 number = 0;

	for (uint32 left = journal->known; left > 1; left -= left / 2)
		number += journal->pages[number + left / 2].first <= row ? left / 2 : 0;
	*buffer = lock_page(search, journal, number);
	if (!BufferIsValid(*buffer))
		return NULL;
	return entry_at(search, *buffer, (int) (row - journal->pages[number].first));
}

static bool
estimate_row(PfoSearch *search, PfoSource *source, uint32 row, PfoEstimate *out)
{
	Buffer buffer;
	const PfoEntry *entry = lock_row(search, (PfoJournalSource *) source, row, &buffer);

	if (!entry)
		return false;
	*out = estimate_entry(search, entry);
	UnlockReleaseBuffer(buffer);
	return out->bound < INFINITY;
}

static bool
locate_row(PfoSearch *search, PfoSource *source, uint32 row, ItemPointer tid)
{
	Buffer buffer;
	const PfoEntry *entry = lock_row(search, (PfoJournalSource *) source, row, &buffer);

	if (!entry)
		return false;
	*tid = entry->tid;
	UnlockReleaseBuffer(buffer);
	return true;
}

/* Estimates the entries of a page that may pass, and leaves it alone if there is none. */
static void
read_passing(PfoSearch *search, PfoJournalSource *journal, uint32 number)
{
	uint32 first = journal->pages[number].first;
	Buffer buffer = InvalidBuffer;

	for (uint32 row = first; row < journal->pages[number + 1].first; row++)
	{
		uint64 ahead = journal->passing[row / 64] >> row % 64;
		double bound;

		if ((ahead & 1) == 0)
		{
			row += ahead == 0 ? 63 - row % 64 : pg_rightmost_one_pos64(ahead) - 1;
			continue;
		}
		if (!BufferIsValid(buffer))
			buffer = lock_page(search, journal, number);
		if (!BufferIsValid(buffer))
			return;
		bound =
			estimate_entry(search, entry_at(search, buffer, (int) (row - first))).bound;
		if (bound < INFINITY)
			pfo_search_offer(search, &journal->source, row, bound);
		search->counters.sketches++;
	}
	if (BufferIsValid(buffer))
		UnlockReleaseBuffer(buffer);
	CHECK_FOR_INTERRUPTS();
}

void
pfo_journal_source_read_probed(PfoSearch *search, PfoJournalSource *journal)
{
	for (uint32 number = 0; number < journal->probed && !journal->source.dropped;
		 number++)
		(journal->passing ? read_passing : read_page)(search, journal, number);
	journal->probed = 0;
	journal->source.floor = INFINITY;
}

static void
read_probed(PfoSearch *search, PfoSource *source)
{
	pfo_journal_source_read_probed(search, (PfoJournalSource *) source);
}

static void
deepen(PfoSearch *search, PfoSource *source)
{
	PfoJournalSource *journal = (PfoJournalSource *) source;

	while (journal->probed > 0 && !source->dropped &&
		   (double) journal->estimated < journal->per_row * search->depth)
	{
		uint32 row;
		PfoEstimate estimate;

		if (journal->shortlist.count == 0)
		{
			if (search->depth > PFO_FIRST_DEPTH)
				read_probed(search, source);
			return;
		}
		row = pfo_heap_pop(&journal->shortlist).number;
		if (estimate_row(search, source, row, &estimate))
			pfo_search_offer(search, source, row, estimate.bound);
		journal->estimated++;
		search->counters.sketches++;
		CHECK_FOR_INTERRUPTS();
	}
}

static const PfoSourceOps journal_ops = {deepen, read_probed, estimate_row, locate_row};

PfoJournalSource *
pfo_journal_source(PfoSearch *search, const PfoMeta *meta)
{
	PfoJournalSource *journal = palloc0(sizeof(PfoJournalSource));

	journal->source = (PfoSource){&journal_ops, PFO_JOURNAL_OWNER, INFINITY, false};
	journal->head = meta->head;
	journal->page_count = meta->tail.page - meta->head.page + 1;
	journal->pages = palloc((journal->page_count + (size_t) 1) * sizeof(PfoJournalPage));
	journal->pages[0] = (PfoJournalPage){meta->head.block, 0};
	pfo_search_add(search, &journal->source);
	return journal;
}
