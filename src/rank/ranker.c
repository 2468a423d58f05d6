/*
 * A ranker's life, and the order in which it gives out the rows of its rounds.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "executor/instrument.h"
#include "storage/predicate.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "core/assert.h"
#include "forest/reader.h"
#include "pages/options.h"
#include "rank/last_scan.h"
#include "rank/ranker.h"

/* A radius query has no LIMIT to hide its misses behind. */
#define RADIUS_EFFORT 2

/* More blocks than this read from outside the cache make the next search prefetch. */
#define COLD_READS 8

static bool cache_is_cold = false;

void
pfo_ranker_begin(PfoRanker *ranker)
{
	PfoReader *reader = &ranker->reader;

	/* With any other kind, a TID could be vacuumed and reused while it waits here. */
	if (!IsMVCCSnapshot(reader->mvcc))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a pfo index can only be scanned with an MVCC snapshot"));
	if (ReindexIsProcessingIndex(RelationGetRelid(reader->index)))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot access index \"%s\" while it is being reindexed",
					   RelationGetRelationName(reader->index)));
	PredicateLockRelation(reader->index, reader->mvcc);
	ranker->index = (PfoIndex){reader->index, reader->mvcc};
	ranker->view = (PfoIndexView){&ranker->index, pfo_search_journal};
	ranker->home = CurrentMemoryContext;
	ranker->context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo scan", ALLOCSET_SMALL_SIZES);
	reader->counters = &ranker->counters;
	pfo_reader_begin(reader);
}

void
pfo_ranker_reset(PfoRanker *ranker)
{
	if (ranker->run.sorter)
		pfo_sorter_end(ranker->run.sorter);
	pfo_workspace_give_back(&ranker->run.workspace);
	MemoryContextReset(ranker->context);
	ranker->run = (PfoRankerRun){0};
}

void
pfo_ranker_end(PfoRanker *ranker)
{
	pfo_ranker_reset(ranker);
	pfo_reader_end(&ranker->reader);
	MemoryContextDelete(ranker->context);
	if (ranker->view.context)
		MemoryContextDelete(ranker->view.context);
}

PfoSearchRequest
pfo_ranker_request(PfoRanker *ranker)
{
	PfoOptions options = pfo_options(&ranker->index);
	PfoSearchRequest request = PFO_FULL_REQUEST;

	request.stop_rule =
		pfo_first_probes_only ? PFO_STOP_AT_FIRST_PROBES : PFO_STOP_ADAPTIVELY;
	request.probes = pfo_probes > 0 ? pfo_probes : options.probes;
	request.effort = options.effort;
	request.without_bloom = !pfo_bloom_filters;
	request.cold = cache_is_cold && effective_io_concurrency > 0;
	return request;
}

/* Runs when the run's context goes, after an error too. */
static void
forget_current(void *argument)
{
	const PfoRankerRun *run = argument;

	if (run->current)
		pfo_detoast_forget(&run->current->detoasted);
}

void
pfo_ranker_start(PfoRanker *ranker, PfoSearchRequest request, PfoPaging paging)
{
	MemoryContext caller = MemoryContextSwitchTo(ranker->context);
	MemoryContextCallback *callback = palloc(sizeof(MemoryContextCallback));

	PFO_ASSERT(!ranker->run.seen && paging.size > 0 && paging.first < paging.size);
	if (request.radius < INFINITY)
		request.effort *= RADIUS_EFFORT;
	ranker->run = (PfoRankerRun){
		request, paging, pfo_seen_create(pfo_first_round(paging)), .last = -INFINITY};
	*callback = (MemoryContextCallback){forget_current, &ranker->run};
	MemoryContextRegisterResetCallback(ranker->context, callback);
	MemoryContextSwitchTo(caller);
	ranker->counters = (PfoCounters){0};
	ranker->reader.rejects = false;
	ranker->reader.block = InvalidBlockNumber;
	pfo_ranker_publish(ranker);
}

void
pfo_ranker_publish(const PfoRanker *ranker)
{
	pfo_latest_scan =
		(PfoLastScan){RelationGetRelid(ranker->reader.heap), ranker->counters};
}

void
pfo_ranker_filter(PfoRanker *ranker, const PfoFilter *filter)
{
	PFO_ASSERT(!ranker->run.scanned);
	ranker->run.request.filter = filter;
}

void
pfo_ranker_leave_out(PfoRanker *ranker, ItemPointerData root)
{
	pfo_seen_add(ranker->run.seen, &root);
	ranker->run.passed_over--;
}

void
pfo_ranker_restrict(PfoRanker *ranker, const PfoTidSet *tids, double passed_over)
{
	ranker->run.restricted = tids;
	ranker->run.passed_over = passed_over;
	ranker->run.restarts = true;
}

static void
find_rows(PfoRanker *ranker)
{
	PfoRankerRun *run = &ranker->run;
	int64 reads = pgBufferUsage.shared_blks_read;
	bool first = run->given == 0;

	pfo_run_round(ranker);
	if (first)
		cache_is_cold = pgBufferUsage.shared_blks_read - reads > COLD_READS;

	/* Of many partitions, most are asked for few rows, and a B-tree scan is large. */
	pfo_reader_rest(&ranker->reader, first && !run->workspace.roomy);
}

static PfoRow *
take_row(PfoRanker *ranker)
{
	PfoRankerRun *run = &ranker->run;
	PfoSorted sorted;

	if (run->ready_count == 0 && !run->finished)
		find_rows(ranker);

	/* Late rows come after all others that have a number for a distance. */
	if (run->late.count > 0 &&
		(run->ready_count == 0 ||
		 pfo_rank_of(ranker, run->ready[run->ready_count - 1]) >= PFO_KEY_NAN))
		return pfo_heap_pop(&run->late).pointer;
	if (run->ready_count > 0)
		return run->ready[--run->ready_count];
	if (!run->sorter || !pfo_sorter_next(run->sorter, &sorted))
		return NULL;
	return pfo_row_of_sorted(run, sorted);
}

const PfoRow *
pfo_ranker_next(PfoRanker *ranker)
{
	PfoRankerRun *run = &ranker->run;
	MemoryContext caller;

	if (!run->workspace.context)
		run->workspace = pfo_workspace_take(ranker->context);
	caller = MemoryContextSwitchTo(run->workspace.context);
	if (run->current)
		pfo_release_row(run, run->current);
	run->current = NULL;
	run->current = take_row(ranker);
	MemoryContextSwitchTo(caller);
	if (run->current)
	{
		double rank = pfo_rank_of(ranker, run->current);

		ranker->counters.late_rows += rank < run->last;
		run->last = Max(run->last, rank);

		/* The executor may compute the distance again, and would detoast once more. */
		if (run->current->detoasted.value)
			pfo_detoast_remember(&run->current->detoasted);
	}
	pfo_ranker_publish(ranker);
	return run->current;
}
