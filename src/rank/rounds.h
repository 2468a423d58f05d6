/*
 * A ranker's state, its rounds, and the sort that may take their place.
 */
#ifndef PFO_RANK_ROUNDS_H
#define PFO_RANK_ROUNDS_H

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
	double last;	   /* the rank of the farthest row given out */
	double given;
	double passed_over; /* entries that gave no row to this round or an earlier one */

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

	const PfoTidSet *restricted;
	PfoRowFeed feed;
	PfoSorter *sorter;
	bool restarts; /* the owner has restricted the search, or asked for a sort */
	bool sorts;	   /* the search has given way to a sort */
	bool sorts_all;
	bool has_dropped; /* that sort kept only its best rows */
	bool scanned;	  /* the index */
	bool finished;	  /* no further round would give a row */
} PfoRankerRun;

struct PfoRanker
{
	/* The owner sets the first fields of the reader, and this, and zeroes the rest. */
	PfoReader reader;

	/* Runs before each few rows of a search, which it may restrict or make a sort. */
	void (*review)(void *owner);

	PfoIndex index;
	PfoIndexView view;
	MemoryContext home;
	MemoryContext context; /* of the run */
	PfoCounters counters;
	PfoRankerRun run;
};

/*
 * Sorts the rows that it has not given out: those of the feed, or with none the index's.
 * Unless all are likely to be wanted, it keeps only the best at first.
 */
extern void pfo_ranker_sort(PfoRanker *ranker, PfoRowFeed feed, bool all);

/* For a feed, with the row in the reader's slot. */
extern void pfo_ranker_offer(PfoRanker *ranker, ItemPointerData root);

/* For an owner that wants TIDs in no order, and reads the rows itself. */
extern struct PfoEntryScan *pfo_ranker_scan_entries(PfoRanker *ranker);

/*
 * A row's rank orders it as a sort on its distance would. It is that distance, if that is
 * a finite number.
 */
extern double pfo_rank_of(const PfoRanker *ranker, const PfoRow *row);
extern PfoRow *pfo_row_of_sorted(PfoRankerRun *run, PfoSorted sorted);

/* About how many rows the first round will hold. */
extern uint32 pfo_first_round(PfoPaging paging);

/*
 * Fills the ranker's ready rows, or else its sorter, and sets "finished" if that is the
 * end. The current memory context is the workspace, which it may reset.
 */
extern void pfo_run_round(PfoRanker *ranker);

extern void pfo_release_row(PfoRankerRun *run, PfoRow *row);

#endif
