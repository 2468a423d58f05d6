/*
 * Reading candidates until a round's rows are sure, or else reading all rows that are
 * left.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "pgstat.h"
#include "utils/memutils.h"

#include "core/assert.h"
#include "core/rabitq.h"
#include "core/word_sort.h"
#include "rank/entry_scan.h"
#include "rank/rounds.h"

/* The rank of an infinite distance, and a sort's place for late rows that come last. */
#define INFINITE_RANK (2 * PFO_KEY_FAR)
#define LATE_PLACE (3 * PFO_KEY_FAR)

/* The depth grows by at least this factor, so that there are few steps in all. */
#define DEPTH_STEP 1.1

/*
 * Each round, and each batch of candidates in it, costs a pass over the cursor's bounds.
 * So each takes at least this share of all before it, which is the most that it can
 * waste.
 */
#define GROWTH 0.5
#define LEAST_BATCH 4

/* About the share of a round's rows that its first batch fails to hold. */
#define FIRST_SURPLUS 0.125

/* The tuples and values that rows keep may take this share of the memory. */
#define KEPT_SHARE 0.125

/*
 * A first sort keeps only this many rows, or a page, and so stays in memory. Where many
 * run side by side, as those of partitions do, few of each one's rows are ever asked for.
 */
#define FIRST_SORTED 1024
#define FIRST_SORTED_BESIDE_OTHERS 32

double
pfo_rank_of(const PfoRanker *ranker, const PfoRow *row)
{
	const PfoSearchRequest *request = &ranker->run.request;

	if (!ranker->reader.distance)
		return 0;
	if (row->null)
		return Min(request->null_key, PFO_KEY_NULL);
	if (isnan(row->distance))
		return Min(request->nan_key, PFO_KEY_NAN);
	return Max(Min(row->distance, INFINITE_RANK), -INFINITE_RANK);
}

uint32
pfo_first_round(PfoPaging paging)
{
	return paging.size == PFO_ALL_ROWS ? PFO_FIRST_DEPTH
									   : 2 * Min(paging.size, PFO_CANDIDATES_MAX);
}

static size_t
kept_bytes(const PfoRow *row)
{
	return (row->tuple ? row->tuple->t_len : 0) +
		   (row->detoasted.value ? VARSIZE(row->detoasted.value) : 0);
}

static PfoRow *
keep_row(PfoRanker *ranker, const PfoRow *read)
{
	PfoRankerRun *run = &ranker->run;
	bool has_room = (double) run->kept_bytes < KEPT_SHARE * (double) pfo_search_memory();
	PfoRow *row = pfo_reader_keep(&ranker->reader, read, has_room);

	run->kept_bytes += kept_bytes(row);
	return row;
}

PfoRow *
pfo_row_of_sorted(PfoRankerRun *run, PfoSorted sorted)
{
	PfoRow *row = palloc(sizeof(PfoRow));
	double size = fabs(sorted.rank);

	*row = (PfoRow){sorted.rank, sorted.tid, size == PFO_KEY_NULL, sorted.tuple};
	if (size >= INFINITE_RANK)
		row->distance = size == INFINITE_RANK ? sorted.rank * INFINITY : NAN;
	run->kept_bytes += kept_bytes(row);
	return row;
}

void
pfo_release_row(PfoRankerRun *run, PfoRow *row)
{
	run->kept_bytes -= kept_bytes(row);
	pfo_row_free(row);
}

/* Adds a row to the present round. Returns the one that no longer fits, if any. */
static PfoHeapItem
add_to_round(PfoRankerRun *run, double rank, PfoRow *row)
{
	PfoHeapItem worst;

	if (run->best.count < run->round_size)
	{
		pfo_heap_push(&run->best, (PfoHeapItem){-rank, row});
		return (PfoHeapItem){0};
	}
	worst = (PfoHeapItem){-run->best.items[0].key, run->best.items[0].pointer};
	if (!(rank < worst.key))
		return (PfoHeapItem){rank, row};
	pfo_heap_replace(&run->best, (PfoHeapItem){-rank, row});
	return worst;
}

/* Whether a row is late and must wait for the end, or be skipped. */
static bool
is_held_back(PfoRanker *ranker, double rank)
{
	const PfoRankerRun *run = &ranker->run;
	bool late = rank < run->last && run->paging.late_rows != PFO_LATE_NOW;

	ranker->counters.late_rows += late && run->paging.late_rows == PFO_LATE_SKIP;
	return late;
}

static void
take_searched(PfoRow *read, void *argument)
{
	PfoRanker *ranker = argument;
	PfoRankerRun *run = &ranker->run;
	double rank = pfo_rank_of(ranker, read);
	bool late = is_held_back(ranker, rank);
	PfoHeapItem item = {rank};

	pfo_seen_add(run->seen, &read->tid);
	run->ties =
		run->ties == 0 || rank == run->tied_rank ? run->ties + 1 : -PFO_CANDIDATES_MAX;
	run->tied_rank = rank;
	if (late && run->paging.late_rows == PFO_LATE_SKIP)
		return;
	item.pointer = keep_row(ranker, read);
	if (late)
	{
		pfo_heap_push(&run->late, item);
		return;
	}
	run->passed_over--;
	item = add_to_round(run, rank, item.pointer);
	if (item.pointer)
		pfo_heap_push(&run->spare, item);
}

static void
take_sorted(PfoRow *read, void *argument)
{
	PfoRanker *ranker = argument;
	PfoRankerRun *run = &ranker->run;
	double rank = pfo_rank_of(ranker, read);
	bool late = is_held_back(ranker, rank);
	PfoRow *dropped;

	if (late && run->paging.late_rows == PFO_LATE_SKIP)
		return;
	if (run->sorter)
	{
		PfoSorted row = {late ? LATE_PLACE : rank, rank, read->tid,
						 pfo_reader_copy_columns(&ranker->reader)};

		pfo_sorter_add(run->sorter, row);
		if (row.tuple)
			heap_freetuple(row.tuple);
		return;
	}
	if (run->best.count == run->round_size)
	{
		run->has_dropped = true;
		if (!(-rank > pfo_heap_least(&run->best)))
			return;
	}

	/* Hundreds of partitions may sort, and few of their rows are ever asked for. */
	dropped = add_to_round(run, rank, keep_row(ranker, read)).pointer;
	if (dropped)
		pfo_release_row(run, dropped);
}

/* The rows that it holds will be found again. This frees the search's memory. */
static void
drop_search(PfoRankerRun *run)
{
	PfoHeap *heaps[] = {&run->best, &run->spare, &run->late};

	PFO_ASSERT(run->ready_count == 0 && !run->current);
	for (size_t h = 0; h < lengthof(heaps); h++)
	{
		for (size_t i = 0; i < heaps[h]->count; i++)
			pfo_seen_remove(run->seen,
							&((const PfoRow *) heaps[h]->items[i].pointer)->tid);
		*heaps[h] = (PfoHeap){0};
	}
	MemoryContextReset(run->workspace.context);
	run->cursor = NULL;
	run->ready = NULL;
	run->kept_bytes = 0;
	run->restarts = false;
	run->request.tids = run->restricted;
}

static void
begin_index_scan(PfoRanker *ranker)
{
	MemoryContext caller = MemoryContextSwitchTo(ranker->home);

	pfo_view_prepare(&ranker->view, ranker->run.request.filter);
	MemoryContextSwitchTo(caller);
	if (!ranker->run.scanned)
		pgstat_count_index_scan(ranker->index.rel);
	ranker->run.scanned = true;
}

/* What the set of seen rows leaves, which each of two sorts may take half of. */
static size_t
memory_left(const PfoRankerRun *run)
{
	size_t memory = pfo_search_memory();

	return memory - Min(pfo_seen_bytes(run->seen), memory - 1);
}

PfoEntryScan *
pfo_ranker_scan_entries(PfoRanker *ranker)
{
	begin_index_scan(ranker);
	return pfo_entry_scan_begin(&ranker->view, ranker->run.request,
								memory_left(&ranker->run) / 3, &ranker->counters);
}

static void
feed_from_index(PfoRanker *ranker, void *unused)
{
	PfoEntryScan *entries = pfo_ranker_scan_entries(ranker);
	ItemPointerData tids[PFO_READ_AHEAD];
	int count;

	do
	{
		for (count = 0;
			 count < PFO_READ_AHEAD && pfo_entry_scan_next(entries, &tids[count]);)
			count += !pfo_seen_has(ranker->run.seen, &tids[count]);
		pfo_reader_read(&ranker->reader, tids, count);
	} while (count == PFO_READ_AHEAD);
	pfo_entry_scan_end(entries);
}

void
pfo_ranker_sort(PfoRanker *ranker, PfoRowFeed feed, bool all)
{
	ranker->run.sorts_all = all;
	ranker->run.feed = feed;
	ranker->run.sorts = ranker->run.restarts = true;
}

void
pfo_ranker_offer(PfoRanker *ranker, ItemPointerData root)
{
	if (!pfo_seen_has(ranker->run.seen, &root))
		pfo_reader_measure(&ranker->reader, root);
}

/* Few queries need more than the first sort's rows. Those that do read the rows again. */
static void
sort_the_rest(PfoRanker *ranker)
{
	PfoRankerRun *run = &ranker->run;

	drop_search(run);
	run->round_size =
		Max(run->paging.size,
			run->workspace.roomy ? FIRST_SORTED : FIRST_SORTED_BESIDE_OTHERS);
	if (run->sorts_all || run->has_dropped || run->given >= FIRST_SORTED ||
		run->paging.size > PFO_CANDIDATES_MAX || run->paging.late_rows != PFO_LATE_NOW)
		run->sorter = pfo_sorter_begin(memory_left(run) / 3);
	run->has_dropped = false;
	ranker->reader.sink = take_sorted;
	(run->feed ? run->feed : feed_from_index)(ranker, ranker->reader.owner);
	run->finished = !run->has_dropped;
	for (size_t i = 0; run->has_dropped && i < run->best.count; i++)
		pfo_seen_add(run->seen, &((const PfoRow *) run->best.items[i].pointer)->tid);
}

/* In the table's order, so that a page is read once, and a row with many entries too. */
static void
read_candidates(PfoRanker *ranker, PfoCandidate *candidates, int count)
{
	PfoRankerRun *run = &ranker->run;
	uint64 *places = palloc(2 * sizeof(uint64) * count);

	for (int i = 0; i < count; i++)
		places[i] = (uint64) ItemPointerGetBlockNumberNoCheck(&candidates[i].tid) << 16 |
					candidates[i].tid.ip_posid;
	pfo_sort_words(places, count, places + count);
	for (int next = 0; next < count;)
	{
		ItemPointerData tids[PFO_READ_AHEAD];
		int wanted = 0;

		if (ranker->review)
			ranker->review(ranker->reader.owner);
		if (run->restarts)
			break;
		for (; next < count && wanted < PFO_READ_AHEAD; next++, run->passed_over++)
		{
			ItemPointerSet(&tids[wanted], places[next] >> 16,
						   (OffsetNumber) places[next]);
			wanted += tids[wanted].ip_posid != InvalidOffsetNumber &&
					  (next == 0 || places[next - 1] != places[next]) &&
					  !pfo_seen_has(run->seen, &tids[wanted]);
		}
		pfo_reader_read(&ranker->reader, tids, wanted);
	}
	pfree(places);
}

static double
key_of_rank(const PfoRankerRun *run, double rank)
{
	if (fabs(rank) == PFO_KEY_NULL)
		return rank;
	return pfo_cursor_key(run->cursor, fabs(rank) == PFO_KEY_NAN ? NAN : rank);
}

/*
 * Reads one batch of candidates. False if none is left that could join the round.
 *
 * Exact copies of a vector have one bound, which is below their distance, so each would
 * seem to be worth reading. A whole batch with one bound and one distance gives them
 * away.
 */
static bool
read_batch(PfoRanker *ranker, double limit, int wanted)
{
	PfoRankerRun *run = &ranker->run;
	PfoCandidate *candidates = palloc(wanted * sizeof(PfoCandidate));
	int count = pfo_cursor_next(run->cursor, limit, wanted, candidates);
	bool alike = count >= LEAST_BATCH && candidates[0].bound > PFO_NO_BOUND &&
				 candidates[0].bound == candidates[count - 1].bound;

	run->ties = 0;
	read_candidates(ranker, candidates, count);
	if (alike && run->ties >= LEAST_BATCH && ranker->reader.distance &&
		!run->cursor->exhaustive)
		pfo_cursor_postpone(run->cursor, candidates[0].bound,
							key_of_rank(run, run->tied_rank));
	pfree(candidates);
	return count > 0;
}

/* Within a radius, or with no LIMIT, only the search can tell how many rows there are. */
static bool
is_open_ended(const PfoRankerRun *run)
{
	return run->request.radius < INFINITY || run->paging.size == PFO_ALL_ROWS;
}

static void
deepen(PfoRankerRun *run)
{
	double rows =
		is_open_ended(run) ? (double) run->best.count + 1 : (double) run->round_size;
	double depth = run->given + run->passed_over + rows;

	if (run->request.stop_rule != PFO_STOP_ADAPTIVELY)
		depth = 0;
	depth = Max(depth, PFO_FIRST_DEPTH);
	if (depth > run->cursor->depth)
		pfo_cursor_deepen(run->cursor, Max(depth, DEPTH_STEP * run->cursor->depth));
}

/* Returns once the round's rows are sure, or the search has to be dropped. */
static void
search(PfoRanker *ranker)
{
	PfoRankerRun *run = &ranker->run;
	double read = 0;

	run->request.memory = memory_left(run);
	if (!run->cursor)
	{
		begin_index_scan(ranker);
		run->cursor = pfo_cursor_open(&ranker->view, &run->request, &ranker->counters);
	}
	while (run->spare.count > 0 && run->best.count < run->round_size)
	{
		PfoHeapItem item = pfo_heap_pop(&run->spare);

		add_to_round(run, item.key, item.pointer);
	}
	while (!run->restarts)
	{
		double lacking = (double) (run->round_size - run->best.count);
		double limit = INFINITY;
		double wanted;

		if (lacking == 0 && !ranker->reader.distance)
			break;
		if (lacking == 0)
			limit = key_of_rank(run, -pfo_heap_least(&run->best));
		if (is_open_ended(run))
			lacking = Min(lacking, Max((double) run->best.count / 2, PFO_FIRST_DEPTH));

		/* Once the round is full, each batch lowers the limit for the next. */
		wanted = lacking > 0 ? Max(lacking, GROWTH * read)
							 : Max(GROWTH * (read - (double) run->round_size),
								   FIRST_SURPLUS * read);
		wanted = Min(wanted, PFO_CANDIDATES_MAX);
		wanted = lacking > 0 && read == 0 ? wanted : Max(wanted, LEAST_BATCH);
		deepen(run);
		if (!read_batch(ranker, limit, (int) wanted))
			break;
		read += wanted;

		/* A further batch is sure to follow, and may cost as much as all so far. */
		if (ranker->review && !run->restarts && run->best.count < run->round_size)
			ranker->review(ranker->reader.owner);
		run->request.memory = memory_left(run);
	}
	if (run->cursor->too_large && !run->restarts)
		pfo_ranker_sort(ranker, NULL, true);
}

/* Whole pages, so that no page of the query lies in two rounds. */
static size_t
next_round_size(const PfoRankerRun *run)
{
	PfoPaging paging = run->paging;

	if (run->given == 0 && paging.first > 0)
		return paging.first;
	return paging.size * Max((int64) (GROWTH * run->given) / paging.size, 1);
}

void
pfo_run_round(PfoRanker *ranker)
{
	PfoRankerRun *run = &ranker->run;

	ranker->reader.sink_argument = ranker;
	while (!run->sorts)
	{
		if (run->restarts)
			drop_search(run);
		run->round_size = next_round_size(run);
		ranker->reader.sink = take_searched;
		search(ranker);
		run->finished = run->best.count < run->round_size;
		if (!run->restarts)
			break;
	}
	if (run->sorts)
		sort_the_rest(ranker);
	if (run->ready)
		pfree(run->ready);
	run->ready = pfo_alloc((run->best.count + 1) * sizeof(PfoRow *));
	while (run->best.count > 0)
		run->ready[run->ready_count++] = pfo_heap_pop(&run->best).pointer;
	run->given += (double) run->ready_count;
}
