/*
 * Ranks an index's entries for one query, without the heap.
 *
 * Sources (snapshots, the journal) visit buckets and hand in what they find with
 * a bound on its key: whole batches from 1-bit codes, or single entries from
 * sketches. The search refines the most promising first, and gives out
 * candidates in order of their bounds.
 */
#ifndef PFO_SEARCH_SEARCH_H
#define PFO_SEARCH_SEARCH_H

#include "nodes/pg_list.h"

#include "core/heap.h"
#include "entries/encoding.h"
#include "entries/filter.h"
#include "search/tid_set.h"

/* Keys past those of all ranked rows. */
#define PFO_KEY_FAR 1e200  /* stands for whatever a source has not visited */
#define PFO_KEY_ZERO 1e250 /* a distance of NaN */
#define PFO_KEY_NULL 1e300

/* The number of rows that the first probes are meant for. */
#define PFO_FIRST_DEPTH 10

typedef struct PfoCounters
{
	int64 buckets;
	int64 entries; /* in those buckets */
	int64 sketches;
	int64 bloom_skips;
	int64 bloom_false_positives;
	int64 heap_reads;
	int64 filtered;
	int64 late_rows;
	int64 forest_entries;
	int64 journal_entries;
	int64 cuts;
	int64 excluded;			/* entries that the filter or the TIDs ruled out */
	int64 excluded_buckets; /* with no entry left */
} PfoCounters;

typedef struct PfoSearch PfoSearch;
typedef struct PfoSource PfoSource;

/* A source whose pages turn out to be reused calls pfo_search_lose(). */
typedef struct PfoSourceOps
{
	/* Visits as much as search->depth calls for. May be NULL. */
	void (*deepen)(PfoSearch *search, PfoSource *source);
	/* Hands in something more, or raises its floor. */
	void (*more)(PfoSearch *search, PfoSource *source);
	/* For an entry that it handed in as part of a batch. */
	bool (*estimate)(PfoSearch *search, PfoSource *source, uint32 row, PfoEstimate *out);
	/* The TID of an entry, with no offset number if the entry is dead. */
	bool (*locate)(PfoSearch *search, PfoSource *source, uint32 row, ItemPointer tid);
	/* Starts loading what estimate() will read into the CPU's cache. May be NULL. */
	void (*warm)(const PfoSearch *search, const PfoSource *source, uint32 row);
} PfoSourceOps;

struct PfoSource
{
	const PfoSourceOps *ops;
	uint64 owner; /* of the pages that it reads, or 0 */
	/* No row may be returned past this key until it has handed in more. */
	double floor;
	bool dropped;
};

/* Entries with rows close together, and a bound for each that is still waiting. */
typedef struct PfoBatch
{
	PfoSource *source;
	uint32 first;
	int room;
	uint8 *places; /* of their rows, from the first; NULL if those are consecutive */
	double bounds[FLEXIBLE_ARRAY_MEMBER];
} PfoBatch;

struct PfoSearch
{
	/* Set by the caller. */
	const PfoIndex *index;
	PfoEncoding *encoding;
	PfoAnyQuery query;
	const PfoFilter *filter; /* only entries that pass both of these are wanted */
	const PfoTidSet *tids;
	bool blind;			/* there is no query, or it ranks nothing */
	bool only_unranked; /* blind, and to leave out the entries that a query would rank */
	bool exhaustive;	/* visit everything at once */
	bool calibrating;	/* visit only what the probes call for */
	bool first_probes_only; /* the same, and as in the paper an empty slot is a probe */
	bool without_bloom;
	bool rough;	   /* do not go on for a lack of clearance */
	bool cold;	   /* pages are likely to come from disk: prefetch */
	double probes; /* 0 leaves it to the snapshots */
	double effort;
	double code_deviations;
	double sketch_deviations;
	size_t memory; /* the most that the current memory context may hold, or 0 */

	double depth;	/* how many rows the visits so far are meant for */
	double floor;	/* the least of the sources' */
	bool stale;		/* a source was lost: take a new cut before going on */
	bool too_large; /* for its memory: it is stale, and cannot go on */
	uint32 tag;		/* given to all that is handed in */
	List *sources;
	PfoSource *bucket_queue; /* shared by fitted snapshots */
	PfoHeap coarse;			 /* of batches */
	PfoHeap fine;			 /* of single entries */
	PfoCounters counters;
};

typedef struct PfoCandidate
{
	ItemPointerData tid; /* with no offset number, for an entry marked dead */
	double bound;
	uint32 tag;
} PfoCandidate;

static inline bool
pfo_search_is_filtered(const PfoSearch *search)
{
	return search->filter || search->tids;
}

/*
 * Whether the search may take that many more bytes. If not, it loses all its sources.
 * Any loop that takes memory for each entry must ask, at least every thousand entries.
 */
extern bool pfo_search_has_room(PfoSearch *search, size_t more);

/* For sources. */
extern void pfo_search_add(PfoSearch *search, PfoSource *source);
extern bool pfo_search_lose(PfoSearch *search, PfoSource *source); /* returns false */
extern PfoBatch *pfo_batch_create(PfoSource *source, uint32 first, int count);
extern PfoBatch *pfo_batch_create_at(PfoSource *source, uint32 first, const uint8 *places,
									 int count);
/* Returns the least of its bounds. */
extern double pfo_batch_queue(PfoHeap *heap, PfoBatch *batch, uint32 tag);
extern void pfo_search_offer(PfoSearch *search, PfoSource *source, uint32 row,
							 double bound);

/* Takes the best entry out of the best batch. Its pointer is to the source. */
extern PfoHeapItem pfo_batch_take(PfoHeap *heap);

/* Has every source visit what that many rows call for. */
extern void pfo_search_deepen(PfoSearch *search, double depth);

/* The next candidate with a bound under the limit. False if none, or if stale. */
extern bool pfo_search_next(PfoSearch *search, double limit, PfoCandidate *candidate);

#endif
