/*
 * src/rank turns a search's candidates into rows, in the order of their exact distances.
 * The access method's scan and the plan node both stand on it.
 *
 * A ranker works in rounds. Each finds the best rows that no earlier round gave, one page
 * of them or more. It takes that many candidates and reads their rows, and goes on for as
 * long as a candidate's bound is below the distance of the round's last row. Each row
 * that is given out, rejected or dead deepens the search, so a filter never starves a
 * LIMIT.
 *
 * A search can give way to a sort of all the rows that are left: because it has used up
 * its memory, or because its owner finds that cheaper.
 */
#ifndef PFO_RANK_RANKER_H
#define PFO_RANK_RANKER_H

#include "rank/paging.h"
#include "rank/reader.h"
#include "rank/sorter.h"
#include "rank/workspace.h"
#include "search/open.h"
#include "search/seen.h"

typedef struct PfoRanker PfoRanker;

/* Reads all rows that may be wanted, and calls pfo_ranker_offer() for those that pass. */
typedef void (*PfoRowFeed)(PfoRanker *ranker, void *owner);

/* All that a rescan forgets. */
typedef struct PfoRankerRun
{
	PfoSearchRequest request;
	PfoPaging paging;
	PfoSeenTids *seen; /* of the rows that it holds or has given out */
	bool scanned;	   /* the index */
	double last;	   /* the rank of the farthest row given out */
	double given;
	double
		passed_over; /* entries that gave no row to the present round or an earlier one */

	/* These lie in the workspace. The heaps hold PfoRows, by rank. */
	PfoWorkspace workspace;
	PfoCursor *cursor;
	PfoHeap best;	/* of the present round, the worst on top */
	PfoHeap spare;	/* for later rounds */
	PfoHeap late;	/* that wait for the end */
	PfoRow **ready; /* the latest round's rows, the next one last */
	size_t ready_count;
	size_t kept_bytes; /* of the tuples and values that rows hold */
	PfoRow *current;
	size_t round_size;
	int ties; /* rows of the latest batch, if they all had the next rank. Else negative */
	double tied_rank;

	bool restarts; /* the owner has asked for one of the next two */
	const PfoTidSet *restricted;
	bool sorts; /* the search has given way to a sort */
	bool sorts_all;
	PfoRowFeed feed;
	bool has_dropped; /* that sort kept only its best rows */
	PfoSorter *sorter;
	bool finished; /* no further round would give a row */
} PfoRankerRun;

struct PfoRanker
{
	/* The owner sets the first fields of the reader, and this, and zeroes the rest. */
	PfoReader reader;

	/* Runs before each few rows of a search. It may restrict the ranker, or have it sort.
	 */
	void (*review)(void *owner);

	PfoIndex index;
	PfoIndexView view;
	MemoryContext home;
	MemoryContext context; /* of the run */
	PfoCounters counters;
	PfoRankerRun run;
};

/* The ranker lies in the current memory context, which must last until the end. */
extern void pfo_ranker_begin(PfoRanker *ranker);
extern void pfo_ranker_end(PfoRanker *ranker);

/* Ends the present run, if there is one. What its owner put in its context goes too. */
extern void pfo_ranker_reset(PfoRanker *ranker);

/* A request for all rows, with the effort that the index's options and the settings say.
 */
extern PfoSearchRequest pfo_ranker_request(PfoRanker *ranker);

/*
 * Starts a run, once the reader has its distance. What the request points to must last
 * until the reset, and may lie in the ranker's context. No page is read yet.
 */
extern void pfo_ranker_start(PfoRanker *ranker, PfoSearchRequest request,
							 PfoPaging paging);

/* NULL at the end. The row lasts until the next call. */
extern const PfoRow *pfo_ranker_next(PfoRanker *ranker);

/* Before the first row: gives the request a filter, which an owner that sorts never
 * needs. */
extern void pfo_ranker_filter(PfoRanker *ranker, const PfoFilter *filter);

/* Also before the first row: passes over one row as if the index had no entry for it. */
extern void pfo_ranker_leave_out(PfoRanker *ranker, ItemPointerData root);

/* Searches afresh among these TIDs, as if it had passed over that many rows. */
extern void pfo_ranker_restrict(PfoRanker *ranker, const PfoTidSet *tids,
								double passed_over);

/*
 * Sorts the rows that it has not given out: those of the feed, or with none the index's.
 * Unless all are likely to be wanted, it keeps only the best at first.
 */
extern void pfo_ranker_sort(PfoRanker *ranker, PfoRowFeed feed, bool all);

/* For a feed, with the row in the reader's slot. */
extern void pfo_ranker_offer(PfoRanker *ranker, ItemPointerData root);

/* For an owner that wants TIDs in no order, and reads the rows itself. */
extern struct PfoEntryScan *pfo_ranker_scan_entries(PfoRanker *ranker);

/* Makes its counters those that pfo_last_scan() shows. */
extern void pfo_ranker_publish(const PfoRanker *ranker);

#endif
