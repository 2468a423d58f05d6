/*
 * A view: the open snapshots of an index, and the rows in each that a filter passes. It
 * lasts for a statement, so the searches of a LATERAL join or of MaxSim share that work.
 */
#ifndef PFO_SEARCH_VIEW_H
#define PFO_SEARCH_VIEW_H

#include "search/cursor.h"
#include "search/matches.h"

typedef struct PfoViewed
{
	PfoStreamInfo listed;
	PfoSnapshot *snapshot;
	PfoMatches matches; /* of the view's filter; no bits until a search needs them */
} PfoViewed;

/*
 * Adds the cut's journal to a cursor. "probes" is how many buckets a table of hash trees
 * needs for this data, or 0 if that is not known.
 */
typedef void (*PfoJournalSearch)(PfoCursor *cursor, const PfoMeta *meta, double probes);

/* Set the first two, and zero the rest. */
typedef struct PfoIndexView
{
	const PfoIndex *index;
	PfoJournalSearch search_journal; /* it is in a higher folder, with the forest */

	MemoryContext context;
	PfoViewed **snapshots; /* the oldest first */
	uint32 count;
	bool has_garbage; /* snapshots that are no longer listed */
	MemoryContext filter_context;
	StringInfoData filter;
} PfoIndexView;

/*
 * Readies it for searches with this filter. No cursor may be open on it. At the first
 * call, the current memory context must be one that lasts as long as the view.
 */
extern void pfo_view_prepare(PfoIndexView *view, const PfoFilter *filter);

/*
 * Takes a cut: reads the metapage, and opens the snapshots that it lists. Those that it
 * held before stay valid until pfo_view_prepare(). Returns the encoding that goes with
 * the cut, which lasts as long as the current memory context.
 */
extern PfoEncoding *pfo_view_cut(PfoIndexView *view, PfoMeta *meta,
								 PfoCounters *counters);

/* The rows that pass a request's filter and its TIDs. False if the pages are reused. */
extern bool pfo_view_matches(PfoIndexView *view, const PfoEncoding *encoding,
							 PfoViewed *viewed, const PfoSearchRequest *request,
							 PfoMatches *matches);

#endif
