/*
 * The journal: a chain of pages that takes each new entry, and holds it until a
 * flush. Only the tail page changes, but for VACUUM's marks on dead entries.
 *
 * The index's size and its centre are each set together with a new tail page.
 * So a copy of the metapage can decode every entry up to the end of its tail.
 */
#ifndef PFO_PAGES_JOURNAL_H
#define PFO_PAGES_JOURNAL_H

#include "pages/meta.h"

typedef struct PfoAppended
{
	uint64 position; /* just after the entry */
	uint64 page;
	bool first; /* on its page */
} PfoAppended;

/* The caller's copy of the metapage is kept fresh enough to find the tail. */
extern PfoAppended pfo_journal_append(const PfoIndex *index, PfoMeta *meta,
									  const PfoEntry *entry);

/*
 * Closes the tail page, and makes a change to the metapage in the same WAL record. With
 * no change to make, an empty tail stays. Updates the caller's copy.
 */
extern void pfo_journal_seal(const PfoIndex *index, PfoMeta *meta, PfoMetaEdit edit,
							 const void *argument);

/* The position after the last entry on the cut's tail page. */
extern uint64 pfo_journal_end(const PfoIndex *index, const PfoMeta *meta);

/* Locks a journal page for reading. InvalidBuffer if a flush has freed it. */
extern Buffer pfo_journal_lock(const PfoIndex *index, BlockNumber block, uint64 page);

/* Reads the journal a page at a time, into a private copy that has been checked. */
typedef struct PfoJournalReader
{
	PfoJournalMark mark; /* of the page in hand */
	PfoJournalMark next;
	int count; /* of its entries */
	PGAlignedBlock copy;
} PfoJournalReader;

/* Reads the page at reader->next. False if a flush has freed it. */
extern bool pfo_journal_read(const PfoIndex *index, PfoJournalReader *reader);

/*
 * Marks the entries of the page in hand for which "dead" is set. The caller has held the
 * flush lock since it read that page.
 */
extern void pfo_journal_mark_dead(const PfoIndex *index, const PfoJournalReader *reader,
								  const bool *dead);

/* Calls back for each entry from one mark up to a page. False as above. */
typedef void (*PfoEntryVisitor)(const PfoEntry *entry, BlockNumber block, void *argument);
extern bool pfo_journal_visit(const PfoIndex *index, PfoJournalMark from, uint64 end_page,
							  PfoEntryVisitor visitor, void *argument);

#endif
