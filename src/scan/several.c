/*
 * Works in rounds. Each searches afresh, at least twice as far as the one before, and
 * keeps nothing but its ranking of the rows.
 */
#include "postgres.h"

#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "scan/met.h"
#include "scan/several.h"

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

typedef struct Row
{
	ItemPointerData tid;
	int latest;	  /* the last search that met it */
	double score; /* less that of a row that no search met */
} Row;

typedef struct Several
{
	PfoSource source;
	PfoCutter cutter;
	PfoVector query;
	int vectors; /* that are searched for */
	double entries;

	/* Of the latest round. */
	double reach;
	bool complete; /* it met every row that has a rank */
	double least;  /* about the least key that a row can have */
	Row *ranking;
	size_t ranked;
	size_t next;

	PfoMet *offered;
	ItemPointerData *tids; /* of the source's rows */
	uint32 count;
} Several;

/* One vector's search. */
typedef struct Leg
{
	PfoSearch search;
	int number;
	PfoHeap met; /* Rows, by the bounds of their nearest entries */
	double last;
} Leg;

static void
give_up(PfoSearch *search)
{
	search->too_large = search->stale = true;
}

/* False at the end, or if the search is too large. */
static bool
next_entry(const Several *own, PfoSearch *search, PfoCandidate *candidate)
{
	while (!search->too_large)
	{
		if (search->stale)
			own->cutter.renew(search);
		else if (pfo_search_next(search, PFO_KEY_ZERO, candidate))
			return true;
		else if (!search->stale)
			break;
	}
	return false;
}

/* True if it has met all the entries that there are. */
static bool
meet_rows(const Several *own, Leg *leg, HTAB *rows)
{
	PfoCandidate candidate;
	double probed_for = 0;

	for (uint64 taken = 0; (double) leg->met.count < own->reach &&
						   (double) taken < ENTRIES_PER_ROW * own->reach;
		 taken++)
	{
		bool found;
		Row *row;

		if ((double) taken >= probed_for)
		{
			probed_for = Max(2 * probed_for, 1.5 * own->reach);
			leg->search.probes = probed_for / TAKEN_PER_PROBE;
			pfo_search_deepen(&leg->search, PFO_FIRST_DEPTH);
		}
		if (!next_entry(own, &leg->search, &candidate))
			return true;
		leg->last = Max(leg->last, candidate.bound);
		if (candidate.tid.ip_posid == InvalidOffsetNumber)
			continue;
		row = hash_search(rows, &candidate.tid, HASH_ENTER, &found);
		if (!found)
			*row = (Row){candidate.tid, -1, 0};
		if (row->latest != leg->number)
			pfo_heap_push(&leg->met, (PfoHeapItem){candidate.bound, row});
		row->latest = leg->number;
	}
	return false;
}

/* Adds one vector's search to the rows' sums, and to the least key. */
static void
search_for(PfoSearch *search, Several *own, int number, HTAB *rows)
{
	PfoVector vector = pfo_part(
		&own->query, (int) ((int64) number * pfo_parts(&own->query) / own->vectors));
	Leg leg = {{.index = search->index,
				.filter = search->filter,
				.tids = search->tids,
				.first_probes_only = search->first_probes_only,
				.without_bloom = search->without_bloom,
				.rough = true,
				.cold = search->cold,
				.probes = search->probes,
				.effort = LEG_EFFORT,
				.memory = search->memory / 2,
				.counters = search->counters},
			   number};

	own->cutter.begin(&leg.search, &vector);
	leg.search.code_deviations = LEG_CODE_DEVIATIONS;
	leg.search.sketch_deviations = 0;
	own->complete &= meet_rows(own, &leg, rows);
	for (size_t i = 0; i < leg.met.count; i++)
	{
		Row *row = leg.met.items[i].pointer;

		row->score += leg.met.items[i].key - BEYOND * leg.last;
	}
	if (leg.met.count > 0)
		own->least += LEAST_SHARE * Max(pfo_heap_least(&leg.met), 0);
	search->counters = leg.search.counters;
	if (leg.search.too_large)
		give_up(search);
}

static int
best_first(const void *a, const void *b)
{
	double left = ((const Row *) a)->score;
	double right = ((const Row *) b)->score;

	return (left > right) - (left < right);
}

static void
keep_ranking(Several *own, HTAB *rows)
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
run_round(PfoSearch *search, Several *own, double reach)
{
	MemoryContext caller = CurrentMemoryContext;
	HASHCTL table = {.keysize = sizeof(ItemPointerData), .entrysize = sizeof(Row)};
	MemoryContext leg_context;
	HTAB *rows;

	own->reach = Max(reach, 2 * own->reach);
	if (SORT_SHARE * own->reach > own->entries / sqrt(own->vectors) ||
		own->reach * own->vectors * BYTES_PER_ROW_MET > (double) search->memory / 2)
	{
		give_up(search);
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
	for (int i = 0; i < own->vectors && !search->too_large; i++)
	{
		search_for(search, own, i, rows);
		MemoryContextReset(leg_context);
	}
	MemoryContextSwitchTo(caller);
	keep_ranking(own, rows);
	MemoryContextDelete(table.hcxt);
}

/* Hands in the rows of the ranking up to a place, but for those of earlier rounds. */
static void
offer_up_to(PfoSearch *search, Several *own, double end)
{
	for (; own->next < own->ranked && (double) own->next < end; own->next++)
	{
		const Row *row = &own->ranking[own->next];

		if (pfo_met_has(own->offered, &row->tid))
			continue;
		pfo_met_add(own->offered, &row->tid);
		own->tids[own->count] = row->tid;
		pfo_search_offer(search, &own->source, own->count++, own->least);
	}
}

static void
deepen(PfoSearch *search, PfoSource *source)
{
	Several *own = (Several *) source;
	double candidates = search->depth * Max(CANDIDATES_PER_ROW * search->effort, 1);

	if (candidates > own->reach && !own->complete)
		run_round(search, own, REACH_PER_CANDIDATE * candidates);
	offer_up_to(search, own, candidates);
}

/* Rows with no rank come last, and are left to the sort. */
static void
more(PfoSearch *search, PfoSource *source)
{
	Several *own = (Several *) source;

	if (own->next < own->ranked)
		offer_up_to(search, own, 2 * (double) own->next + 1);
	else if (own->complete)
		give_up(search);
	else
		run_round(search, own, 0);
}

static bool
locate(PfoSearch *search, PfoSource *source, uint32 row, ItemPointer tid)
{
	*tid = ((Several *) source)->tids[row];
	return true;
}

static const PfoSourceOps several_ops = {deepen, more, NULL, locate};

void
pfo_search_several(PfoSearch *search, const PfoVector *query, double entries,
				   PfoCutter cutter)
{
	Several *own = palloc0(sizeof(Several));

	own->source = (PfoSource){&several_ops, 0, PFO_KEY_FAR, false};
	own->cutter = cutter;
	own->query = *query;
	own->vectors = Min(pfo_parts(query), VECTORS_MAX);
	own->entries = entries;
	own->offered = pfo_met_create();
	own->tids = palloc(sizeof(ItemPointerData));
	pfo_search_add(search, &own->source);
	if (search->exhaustive)
		give_up(search);
	else
		pfo_search_deepen(search, Max(search->depth, PFO_FIRST_DEPTH));
}
