/*
 * Works in rounds. Each searches afresh, at least twice as far as the one before, and
 * keeps nothing but its ranking of the rows.
 */
#include "postgres.h"

#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "search/seen.h"
#include "search/sources/maxsim.h"

/* For each row that is wanted: candidates, and rows that each vector's search meets. */
#define CANDIDATES_PER_ROW 14
#define REACH_PER_CANDIDATE 1.5

/* A search that keeps meeting the same rows ends at this many entries for each wanted. */
#define ENTRIES_PER_ROW 8

/*
 * A row makes up for what one search misses by the others. So a search probes only this
 * share of what ten neighbours would need, or a bucket for so many entries that it takes.
 */
#define LEG_EFFORT 0.1
#define TAKEN_PER_PROBE 16

/* It wants estimates more than bounds, and in a rough order. */
#define LEG_CODE_DEVIATIONS 1

/* A row that a search did not meet is taken to lie this much beyond its last. */
#define BEYOND 1.1

/* Of a longer query, an even sample is searched for. */
#define VECTORS_MAX 64

/* Reading every row costs about as much as meeting one entry in so many. */
#define SORT_SHARE 4

/* A row is taken to be no nearer than this share of the nearest entry that was met. */
#define LEAST_SHARE 0.5

#define BYTES_PER_ROW_MET 128
#define CANDIDATES_AT_A_TIME 256

typedef struct Row
{
	ItemPointerData tid;
	int latest;	  /* the last search that met it */
	double total; /* of its distances, less that of a row that no search met */
} Row;

typedef struct MaxSim
{
	PfoSource source;
	PfoCursorMaker maker;
	int vectors; /* that are searched for */
	double entries;

	/* Of the latest round. */
	double reach;
	bool complete; /* it met every row that has a rank */
	double least;  /* about the least key that a row can have */
	Row *ranking;
	size_t ranked;
	size_t next;

	PfoSeenTids *offered;
	ItemPointerData *tids; /* of the source's rows */
	uint32 count;
} MaxSim;

/* One vector's search. */
typedef struct Leg
{
	PfoCursor *cursor;
	int number;
	PfoHeap met; /* Rows, by the bounds of their nearest entries */
	double last;
} Leg;

static void
give_up(PfoCursor *cursor)
{
	cursor->too_large = cursor->stale = true;
}

static void
meet_row(Leg *leg, const PfoCandidate *candidate, HTAB *rows)
{
	bool found;
	Row *row;

	leg->last = Max(leg->last, candidate->bound);
	if (candidate->tid.ip_posid == InvalidOffsetNumber)
		return;
	row = hash_search(rows, &candidate->tid, HASH_ENTER, &found);
	if (!found)
		*row = (Row){candidate->tid, -1, 0};
	if (row->latest != leg->number)
		pfo_heap_push(&leg->met, (PfoHeapItem){candidate->bound, row});
	row->latest = leg->number;
}

/* True if it has met all the entries that there are. */
static bool
meet_rows(const MaxSim *own, Leg *leg, HTAB *rows)
{
	double taken = 0;
	double probed_for = 0;

	while ((double) leg->met.count < own->reach && taken < ENTRIES_PER_ROW * own->reach)
	{
		PfoCandidate candidates[CANDIDATES_AT_A_TIME];
		double lacking = ceil(own->reach - (double) leg->met.count);
		int count;

		if (taken >= probed_for)
		{
			probed_for = Max(2 * probed_for, 1.5 * own->reach);
			leg->cursor->probes = Max(probed_for / TAKEN_PER_PROBE, leg->cursor->probes);
			pfo_cursor_deepen(leg->cursor, PFO_FIRST_DEPTH);
		}
		count = own->maker.next(leg->cursor, PFO_KEY_NAN,
								(int) Min(Max(lacking, taken / 16), CANDIDATES_AT_A_TIME),
								candidates);
		if (count == 0)
			return true;
		for (int i = 0; i < count; i++)
			meet_row(leg, &candidates[i], rows);
		taken += count;
	}
	return false;
}

/* Adds one vector's search to the rows' totals, and to the least key. */
static void
search_for(PfoCursor *cursor, MaxSim *own, int number, HTAB *rows)
{
	const PfoVector *query = cursor->request->vector;
	PfoVector vector =
		pfo_part(query, (int) ((int64) number * pfo_parts(query) / own->vectors));
	PfoSearchRequest request = *cursor->request;
	Leg leg = {.number = number};

	request.vector = &vector;
	request.radius = request.nan_key = request.null_key = INFINITY;
	request.effort = LEG_EFFORT;
	request.memory /= 2;
	leg.cursor = own->maker.open(cursor->view, &request, cursor->counters);
	leg.cursor->code_deviations = LEG_CODE_DEVIATIONS;
	leg.cursor->sketch_deviations = 0;
	own->complete &= meet_rows(own, &leg, rows);
	for (size_t i = 0; i < leg.met.count; i++)
	{
		Row *row = leg.met.items[i].pointer;

		row->total += leg.met.items[i].key - BEYOND * leg.last;
	}
	if (leg.met.count > 0)
		own->least += LEAST_SHARE * Max(pfo_heap_least(&leg.met), 0);
	if (leg.cursor->too_large)
		give_up(cursor);
}

static int
best_first(const void *a, const void *b)
{
	double left = ((const Row *) a)->total;
	double right = ((const Row *) b)->total;

	return (left > right) - (left < right);
}

static void
keep_ranking(MaxSim *own, HTAB *rows)
{
	HASH_SEQ_STATUS each;
	const Row *row;

	if (own->ranking)
		pfree(own->ranking);
	own->ranking = pfo_alloc((hash_get_num_entries(rows) + 1) * sizeof(Row));
	own->ranked = own->next = 0;
	hash_seq_init(&each, rows);
	while ((row = hash_seq_search(&each)))
		own->ranking[own->ranked++] = *row;
	qsort(own->ranking, own->ranked, sizeof(Row), best_first);
	own->tids = repalloc_huge(own->tids,
							  (own->count + own->ranked + 1) * sizeof(ItemPointerData));
}

static void
run_round(PfoCursor *cursor, MaxSim *own, double reach)
{
	MemoryContext caller = CurrentMemoryContext;
	HASHCTL table = {.keysize = sizeof(ItemPointerData), .entrysize = sizeof(Row)};
	MemoryContext leg_context;
	HTAB *rows;

	own->reach = Max(reach, 2 * own->reach);
	if (SORT_SHARE * own->reach > own->entries / sqrt(own->vectors) ||
		own->reach * own->vectors * BYTES_PER_ROW_MET >
			(double) cursor->request->memory / 2)
	{
		give_up(cursor);
		return;
	}
	table.hcxt = AllocSetContextCreate(caller, "pfo round", ALLOCSET_DEFAULT_SIZES);
	leg_context = AllocSetContextCreate(table.hcxt, "pfo vector", 0, (Size) 256 * 1024,
										(Size) 512 * 1024);
	rows = hash_create("pfo rows", (long) own->reach * own->vectors, &table,
					   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	own->complete = true;
	own->least = 0;
	MemoryContextSwitchTo(leg_context);
	for (int i = 0; i < own->vectors && !cursor->too_large; i++)
	{
		search_for(cursor, own, i, rows);
		MemoryContextReset(leg_context);
	}
	MemoryContextSwitchTo(caller);
	keep_ranking(own, rows);
	MemoryContextDelete(table.hcxt);
}

/* Hands in the rows of the ranking up to a place, but for those of earlier rounds. */
static void
offer_up_to(PfoCursor *cursor, MaxSim *own, double end)
{
	for (; own->next < own->ranked && (double) own->next < end; own->next++)
	{
		const Row *row = &own->ranking[own->next];

		if (pfo_seen_has(own->offered, &row->tid))
			continue;
		pfo_seen_add(own->offered, &row->tid);
		own->tids[own->count] = row->tid;

		/* Bounds that differ keep the ranking's order, and are not taken for copies. */
		own->least = nextafter(own->least, INFINITY);
		pfo_cursor_offer(cursor, &own->source, own->count++, own->least);
	}
}

static void
deepen(PfoCursor *cursor, PfoSource *source)
{
	MaxSim *own = (MaxSim *) source;
	double candidates =
		cursor->depth * Max(CANDIDATES_PER_ROW * cursor->request->effort, 1);

	if (candidates > own->reach && !own->complete && !cursor->too_large)
		run_round(cursor, own, REACH_PER_CANDIDATE * candidates);
	offer_up_to(cursor, own, candidates);
}

/* Once the rankings are used up, a sort finds whatever rows they did not hold. */
static void
more(PfoCursor *cursor, PfoSource *source)
{
	MaxSim *own = (MaxSim *) source;

	if (own->next < own->ranked)
		offer_up_to(cursor, own, 2 * (double) own->next + 1);
	else if (own->complete)
		give_up(cursor);
	else
		run_round(cursor, own, 0);
}

static bool
locate(PfoCursor *cursor, PfoSource *source, uint32 row, ItemPointer tid)
{
	*tid = ((MaxSim *) source)->tids[row];
	return true;
}

static const PfoSourceOps maxsim_ops = {deepen, more, NULL, locate};

void
pfo_add_maxsim(PfoCursor *cursor, double entries, PfoCursorMaker maker)
{
	MaxSim *own = palloc0(sizeof(MaxSim));

	own->source = (PfoSource){&maxsim_ops, 0, PFO_KEY_FAR};
	own->maker = maker;
	own->vectors = Min(pfo_parts(cursor->request->vector), VECTORS_MAX);
	own->entries = entries;
	own->offered = pfo_seen_create(CANDIDATES_PER_ROW * PFO_FIRST_DEPTH);
	own->tids = palloc(sizeof(ItemPointerData));
	pfo_cursor_add(cursor, &own->source);
	if (cursor->exhaustive)
		give_up(cursor);
}
