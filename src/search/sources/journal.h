/*
 * The journal as a source of a search. Its rows count from the head of the cut.
 *
 * The forest may stand in for the first pages: it then lists them here, and
 * hands in bounds or a shortlist. Sketches and TIDs always come from the
 * journal's pages, so nothing here needs the forest again.
 */
#ifndef PFO_SEARCH_SOURCES_JOURNAL_H
#define PFO_SEARCH_SOURCES_JOURNAL_H

#include "search/cursor.h"

typedef struct PfoJournalPage
{
	BlockNumber block;
	uint32 first; /* row */
} PfoJournalPage;

typedef struct PfoJournalSource
{
	PfoSource source;
	PfoJournalMark head;
	uint32 page_count; /* in the cut */

	/* One more than the pages that are known: the last says where the next begins. */
	PfoJournalPage *pages;
	uint32 known;

	/* Of the pages that were probed, only some entries have been looked at. */
	uint32 probed;
	const uint64 *passing; /* a bit for each entry there that may be wanted, or NULL */
	PfoHeap shortlist;
	double per_row; /* how many of the shortlist to estimate for each row of depth */
	int64 estimated;
} PfoJournalSource;

static inline bool
pfo_journal_may_pass(const PfoJournalSource *journal, uint32 row)
{
	return !journal->passing || journal->passing[row / 64] >> row % 64 & 1;
}

extern PfoJournalSource *pfo_journal_source(PfoCursor *cursor, const PfoMeta *meta);

/* Hands in one entry of a known page with its fine bound, unless it is not wanted. */
extern void pfo_journal_source_offer(PfoCursor *cursor, PfoJournalSource *journal,
									 uint32 row);

/* Reads the pages that the forest did not list. */
extern void pfo_journal_source_read(PfoCursor *cursor, PfoJournalSource *journal);

/* Hands in all that was only probed. The scan skips the rows that it has seen before. */
extern void pfo_journal_source_read_probed(PfoCursor *cursor, PfoJournalSource *journal);

#endif
