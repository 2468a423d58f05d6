/*
 * The journal as a source of a search. Its rows count from the head of the cut.
 *
 * The forest may stand in for the first pages: it then lists them here, and
 * hands in either a bound for every entry or a shortlist. Sketches and TIDs
 * always come from the journal's pages, so nothing here needs the forest again.
 */
#ifndef PFO_SEARCH_JOURNAL_SOURCE_H
#define PFO_SEARCH_JOURNAL_SOURCE_H

#include "search/search.h"

typedef struct PfoJournalPage
{
	BlockNumber block;
	uint32 first; /* row */
} PfoJournalPage;

typedef struct PfoJournalSource
{
	PfoSource source;
	PfoMark head;
	uint32 page_count; /* in the cut */

	/* One more than the pages that are known: the last says where the next begins. */
	PfoJournalPage *pages;
	uint32 known;

	/* Of the pages that were probed, only the shortlist has been looked at. */
	uint32 probed;
	PfoHeap shortlist;
	double per_row; /* how many of the shortlist to estimate for each row of depth */
	int64 estimated;
} PfoJournalSource;

extern PfoJournalSource *pfo_journal_source(PfoSearch *search, const PfoMeta *meta);

/* Reads the pages that the forest did not list. */
extern void pfo_journal_source_read(PfoSearch *search, PfoJournalSource *journal);

#endif
