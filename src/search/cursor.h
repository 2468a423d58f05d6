/*
 * src/search ranks an index's entries for one request, and never reads the table.
 *
 * A cursor gives out candidates in the order of lower bounds on their keys. Its sources
 * visit buckets, and hand in what they find at one of two precisions: whole batches with
 * coarse bounds from 1-bit codes, or single entries with fine bounds from sketches. The
 * cursor refines a coarse bound only when the entry could be among those asked for.
 *
 * Its owner works in rounds. It says how many rows the visits are to be good for, and
 * then takes candidates until none is left below the distance of its last row.
 */
#ifndef PFO_SEARCH_CURSOR_H
#define PFO_SEARCH_CURSOR_H

#include "entries/encoding.h"
#include "search/pool.h"
#include "search/request.h"

typedef struct PfoCursor PfoCursor;
typedef struct PfoSource PfoSource;

/*
 * A source numbers its entries as it likes. One whose pages turn out to be reused calls
 * pfo_cursor_lose(). Those of the functions that take an entry may leave a page held.
 */
typedef struct PfoSourceOps
{
	/* Visits as much as cursor->depth calls for. May be NULL. */
	void (*deepen)(PfoCursor *cursor, PfoSource *source);
	/* Hands in something more, or raises its floor. */
	void (*more)(PfoCursor *cursor, PfoSource *source);
	/* The fine bound of an entry that it handed in as part of a batch. */
	double (*refine)(PfoCursor *cursor, PfoSource *source, uint32 entry);
	/* The TID of an entry, with no offset number if the entry is dead. */
	bool (*locate)(PfoCursor *cursor, PfoSource *source, uint32 entry, ItemPointer tid);
	/* Start loading what the last two will read into the CPU's cache. May be NULL. */
	void (*warm_sketch)(const PfoCursor *cursor, const PfoSource *source, uint32 entry);
	void (*warm_tid)(const PfoSource *source, uint32 entry);
} PfoSourceOps;

struct PfoSource
{
	const PfoSourceOps *ops;
	uint64 owner; /* of the pages that it reads, or 0 */
	double floor; /* nothing past this key is given out until it has handed in more */
	bool dropped;
};

struct PfoCursor
{
	/* Set when it is opened. */
	const PfoSearchRequest *request;
	const PfoIndex *index;
	struct PfoIndexView *view;
	PfoCounters *counters;
	PfoEncoding *encoding;
	PfoAnyQuery query;
	bool blind;		  /* the query ranks nothing, and all vectors get the next key */
	double blind_key; /* infinite if they are not wanted */
	double cutoff;	 /* the radius as a key: nothing from here to PFO_KEY_FAR is wanted */
	bool ranks;		 /* snapshots and the journal hand in entries by their sketches */
	bool exhaustive; /* it visits everything at once */
	double probes;	 /* the request's, unless the owner raises them step by step */
	double code_deviations; /* between an estimate and its bound */
	double sketch_deviations;

	double depth;	/* how many rows the visits so far are meant for */
	bool stale;		/* a source was lost, so it needs a new cut before it goes on */
	bool too_large; /* for its memory: it is stale, and cannot go on */
	uint32 tag;		/* given to all that is handed in */
	List *sources;
	PfoSource *ivf; /* the one source that visits the buckets of all fitted snapshots */
	PfoPool coarse;
	PfoHeap fine;
	PfoHeldPage held;
	void *scratch;
	size_t scratch_size;
};

typedef struct PfoCandidate
{
	double bound;
	uint32 tag;
	ItemPointerData tid; /* with no offset number, for an entry marked dead */
} PfoCandidate;

/* The most that are taken at a time. */
#define PFO_CANDIDATES_MAX 4096

/* The key of the entries that have no sketch: those of zero vectors under cosine. */
static inline double
pfo_zero_vector_key(const PfoCursor *cursor)
{
	return cursor->blind ? cursor->blind_key : cursor->request->nan_key;
}

/* Has every source visit what that many rows call for. */
extern void pfo_cursor_deepen(PfoCursor *cursor, double depth);

/*
 * Gives up to that many of the best candidates whose bounds are below the limit, and
 * returns how many. Unless the cursor is stale, 0 says that the limit bounds all it has.
 */
extern int pfo_cursor_take(PfoCursor *cursor, double limit, int wanted,
						   PfoCandidate *out);

/* Raises to "key" the bounds of the next candidates, while they equal "bound". */
extern void pfo_cursor_postpone(PfoCursor *cursor, double bound, double key);

/* The key of a distance that is not NULL. */
extern double pfo_cursor_key(const PfoCursor *cursor, double distance);

/* For sources. */
extern void pfo_cursor_add(PfoCursor *cursor, PfoSource *source);
extern bool pfo_cursor_lose(PfoCursor *cursor, PfoSource *source); /* returns false */
extern void pfo_cursor_offer(PfoCursor *cursor, PfoSource *source, uint32 entry,
							 double bound);

/* Room for that many bytes, until the next call. */
extern void *pfo_cursor_scratch(PfoCursor *cursor, size_t size);

/*
 * Releases the held page, lets interrupts in, and says whether the search may take that
 * many more bytes. If not, it loses all its sources. Any loop over entries must call it
 * at least every thousand.
 */
extern bool pfo_cursor_poll(PfoCursor *cursor, size_t more);

#endif
