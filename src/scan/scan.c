/*
 * The index scan's callbacks: turns the server's keys into a search, and its rows
 * into what the executor expects.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "executor/instrument.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "entries/conditions.h"
#include "pages/options.h"
#include "scan/cut.h"
#include "scan/order.h"
#include "scan/scan.h"
#include "types/compat.h"
#include "types/opclass.h"

/* A radius query has no LIMIT to hide its misses behind. */
#define RADIUS_EFFORT 2

/* More blocks than this read from outside the cache make the next scan prefetch. */
#define COLD_READS 8

/*
 * Holds a query for some hundreds of rows. Getting its pages from the system each time
 * would cost a tenth of one. A search overshoots its memory by one such block at most.
 */
#define ROOMY_BLOCK ((size_t) 1024 * 1024)

/*
 * What a scan may take besides work_mem. Past that it reads every remaining row, which
 * no query for a few thousand should come to. The rest of the 20 MB that the manual
 * promises is for the plan node.
 */
#define EXTRA_MEMORY ((size_t) (16.5 * 1024 * 1024))

/* All that a rescan forgets. */
typedef struct Progress
{
	MemoryContext search_context; /* NULL until the scan starts */
	bool roomy;
	PfoOrder order;
	PfoRow *returned;
	int64 reads_before;
	double trial_effort;
	MemoryContextCallback on_reset;
} Progress;

typedef struct PfoScan
{
	PfoIndex index;
	PfoRows rows;
	PfoScanHints *hints; /* or NULL */
	MemoryContext own_context;
	MemoryContext context; /* of the progress */
	Progress *progress;
} PfoScan;

PfoCounters pfo_latest_counters;
static bool cache_is_cold = false;

/*
 * The process has one context with a roomy first block, which searches take in turn.
 * Others that run beside it, as those of hundreds of partitions may, start small.
 */
static MemoryContext roomy_context; /* while no search has it */
static bool roomy_is_taken;

IndexScanDesc
pfo_begin_scan(Relation rel, int keys, int orderbys)
{
	IndexScanDesc desc = RelationGetIndexScan(rel, keys, orderbys);
	PfoScan *scan = palloc0(sizeof(PfoScan));

	scan->index.rel = rel;
	scan->own_context = CurrentMemoryContext;
	scan->context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo scan", ALLOCSET_SMALL_SIZES);
	desc->xs_orderbyvals = palloc0(orderbys * sizeof(Datum));
	desc->xs_orderbynulls = palloc0(orderbys * sizeof(bool));
	desc->opaque = scan;
	return desc;
}

/* Runs when the search's context is reset, or deleted after an error. */
static void
search_is_gone(void *argument)
{
	Progress *progress = argument;

	if (progress->returned)
		pfo_detoast_forget(&progress->returned->detoasted);
	if (progress->roomy)
		roomy_is_taken = false;
}

static size_t
memory_limit(void)
{
	if (pfo_test_scan_kilobytes > 0)
		return (size_t) pfo_test_scan_kilobytes * 1024;
	return (size_t) work_mem * 1024 + EXTRA_MEMORY;
}

static void
take_search_context(const PfoScan *scan)
{
	Progress *progress = scan->progress;

	progress->roomy = !roomy_is_taken && memory_limit() > ROOMY_BLOCK;
	if (progress->roomy && roomy_context)
	{
		progress->search_context = roomy_context;
		roomy_context = NULL;
		MemoryContextSetParent(progress->search_context, scan->context);
	}
	else if (progress->roomy)
		progress->search_context = AllocSetContextCreate(scan->context, "pfo search", 0,
														 ROOMY_BLOCK, ROOMY_BLOCK);
	else
		progress->search_context =
			AllocSetContextCreate(scan->context, "pfo search", ALLOCSET_SMALL_SIZES);
	roomy_is_taken |= progress->roomy;
	progress->on_reset = (MemoryContextCallback){search_is_gone, progress};
	MemoryContextRegisterResetCallback(progress->search_context, &progress->on_reset);
}

static void
forget_progress(PfoScan *scan)
{
	Progress *progress = scan->progress;

	if (scan->hints)
		scan->hints->counters = &pfo_no_counters;
	if (!progress)
		return;
	pfo_order_end(&progress->order);
	if (progress->roomy && !roomy_context)
	{
		MemoryContextReset(progress->search_context);
		MemoryContextSetParent(progress->search_context, TopMemoryContext);
		roomy_context = progress->search_context;
	}
	MemoryContextReset(scan->context);
	scan->progress = NULL;
}

void
pfo_rescan(IndexScanDesc desc, ScanKey keys, int key_count, ScanKey orderbys,
		   int orderby_count)
{
	PfoScan *scan = desc->opaque;
	MemoryContext caller = MemoryContextSwitchTo(scan->own_context);

	if (keys && desc->numberOfKeys > 0)
		memmove(desc->keyData, keys, desc->numberOfKeys * sizeof(ScanKeyData));
	if (orderbys && desc->numberOfOrderBys > 0)
		memmove(desc->orderByData, orderbys,
				desc->numberOfOrderBys * sizeof(ScanKeyData));
	if (!scan->rows.fetch)
		pfo_rows_begin(&scan->rows, desc);
	if (!scan->hints)
		scan->hints = pfo_hints_find(orderbys);
	forget_progress(scan);
	MemoryContextSwitchTo(scan->context);
	scan->progress = palloc0(sizeof(Progress));
	scan->progress->order.met = pfo_met_create();
	MemoryContextSwitchTo(caller);
}

void
pfo_end_scan(IndexScanDesc desc)
{
	PfoScan *scan = desc->opaque;

	forget_progress(scan);
	pfo_rows_end(&scan->rows);
	MemoryContextDelete(scan->context);
	pfree(desc->xs_orderbyvals);
	pfree(desc->xs_orderbynulls);
	pfree(scan);
}

void
pfo_scan_hint(IndexScanDesc desc, PfoScanHints *hints)
{
	((PfoScan *) desc->opaque)->hints = hints;
}

void
pfo_scan_trial(IndexScanDesc desc, ItemPointer without, double effort)
{
	PfoScan *scan = desc->opaque;

	if (ItemPointerIsValid(without))
		pfo_met_add(scan->progress->order.met, without);
	scan->progress->trial_effort = effort;
}

bool
pfo_same_vector(const PfoVector *a, const PfoVector *b)
{
	return a->dims == b->dims && a->count == b->count &&
		   memcmp(a->values, b->values, a->count * sizeof(float)) == 0 &&
		   (!a->indices || !b->indices ||
			memcmp(a->indices, b->indices, a->count * sizeof(int32)) == 0);
}

static PfoVectorKey
vector_key(ScanKey key)
{
	if (key->sk_flags & SK_ISNULL)
		return (PfoVectorKey){key};
	return (PfoVectorKey){key, PointerGetDatum(PG_DETOAST_DATUM_COPY(key->sk_argument))};
}

/* Hands the keys and hints to the rows and the search. False if no row can pass. */
static bool
take_conditions(IndexScanDesc desc, PfoScan *scan)
{
	PfoRows *rows = &scan->rows;
	PfoSearch *search = &scan->progress->order.search;
	PfoScanHints hints = scan->hints ? *scan->hints : PFO_NO_HINTS;
	List *filters =
		hints.filter ? list_make1(unconstify(PfoFilter *, hints.filter)) : NIL;

	rows->test = hints.test;
	rows->test_argument = hints.argument;
	rows->rejects = rows->gave_up = false;
	rows->queries = palloc(desc->numberOfOrderBys * sizeof(PfoVectorKey));
	for (int i = 0; i < desc->numberOfOrderBys; i++)
		rows->queries[i] = vector_key(&desc->orderByData[i]);
	rows->balls = palloc(desc->numberOfKeys * sizeof(PfoVectorKey));
	rows->ball_count = 0;
	for (ScanKey key = desc->keyData; key < desc->keyData + desc->numberOfKeys; key++)
		if (!pfo_key_is_ball(key))
			filters = lappend(filters, pfo_condition_filter(scan->index.rel, key));
		else if (key->sk_flags & SK_ISNULL)
			return false;
		else
			rows->balls[rows->ball_count++] = vector_key(key);
	search->filter = pfo_filter_all_of(filters);
	search->tids = hints.tids;
	search->only_unranked = hints.part != PFO_ALL_ROWS;
	search->counters = hints.earlier;
	scan->progress->order.used = hints.depth;
	search->depth = hints.depth > 0 ? hints.depth + PFO_FIRST_DEPTH : 0;
	return true;
}

/*
 * The vector to search around: that of the ORDER BY, or else of the first ball.
 * Balls around it give a radius, and any others only filter. False if there is none.
 */
static bool
choose_query(IndexScanDesc desc, const PfoScan *scan, PfoVector *query, double *radius)
{
	const PfoRows *rows = &scan->rows;

	*radius = scan->hints ? scan->hints->radius : INFINITY;
	if (desc->numberOfOrderBys > 0 && !(desc->orderByData[0].sk_flags & SK_ISNULL))
		*query = pfo_opclass(scan->index.rel)->read(rows->queries[0].argument);
	else if (desc->numberOfOrderBys == 0 && rows->ball_count > 0)
		*query = pfo_ball_read(rows->balls[0].argument).query;
	else
		return false;
	for (int i = 0; i < rows->ball_count; i++)
	{
		PfoBall ball = pfo_ball_read(rows->balls[i].argument);

		if (pfo_same_vector(query, &ball.query) && ball.radius < *radius)
			*radius = ball.radius;
	}
	return true;
}

static void
start(IndexScanDesc desc, PfoScan *scan)
{
	Progress *progress = scan->progress;
	PfoOrder *order = &progress->order;
	PfoSearch *search = &order->search;
	PfoOptions options = pfo_options(&scan->index);
	double radius;
	PfoVector query;
	bool has_query;

	/* With any other kind, a TID could be vacuumed and reused while it waits here. */
	if (!IsMVCCSnapshot(desc->xs_snapshot))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a pfo index can only be scanned with an MVCC snapshot"));
	scan->index.mvcc = desc->xs_snapshot;
	pgstat_count_index_scan(scan->index.rel);
	pfo_count_search(desc);
	take_search_context(scan);
	progress->reads_before = pgBufferUsage.shared_blks_read;
	order->rows = &scan->rows;
	order->late_rows = desc->numberOfOrderBys > 0 ? pfo_late_rows : PFO_LATE_NOW;
	order->cutoff =
		scan->hints && scan->hints->part == PFO_NAN_ROWS ? PFO_KEY_NULL : INFINITY;
	order->memory = search->memory = memory_limit();
	if (scan->hints)
		scan->hints->counters = &search->counters;
	order->finished = !take_conditions(desc, scan);
	if (order->finished)
		return;
	MemoryContextSwitchTo(progress->search_context);
	has_query = choose_query(desc, scan, &query, &radius);

	search->index = &scan->index;
	search->first_probes_only = pfo_first_probes_only && has_query;
	search->without_bloom = !pfo_bloom_filters;
	search->cold = cache_is_cold && effective_io_concurrency > 0;
	if (progress->trial_effort == 0)
		search->probes = pfo_probes > 0 ? pfo_probes : options.probes;
	search->effort = progress->trial_effort > 0 ? progress->trial_effort : options.effort;
	if (radius < INFINITY)
		search->effort *= RADIUS_EFFORT;
	pfo_cut_begin(search, has_query ? &query : NULL);
	if (radius < INFINITY && !search->blind)
	{
		order->cutoff =
			nextafter(search->encoding->family->key(&search->query, radius), INFINITY);

		/* A ball is read to its end, where late rows would show. It may miss a few. */
		if (order->late_rows == PFO_LATE_LAST && scan->rows.ball_count > 0)
			order->late_rows = PFO_LATE_SKIP;
	}
}

static void
return_row(IndexScanDesc desc, PfoScan *scan, const PfoRow *row)
{
	desc->xs_heaptid = row->tid;
	desc->xs_recheck = desc->numberOfKeys > scan->rows.ball_count;
	desc->xs_recheckorderby = false;
	for (int i = 0; i < desc->numberOfOrderBys; i++)
	{
		desc->xs_orderbyvals[i] = Float8GetDatum(row->distances[i]);
		desc->xs_orderbynulls[i] =
			row->null || (desc->orderByData[i].sk_flags & SK_ISNULL);
	}

	/* An index-only scan that needs no column, as for count(*), still needs a tuple. */
	if (desc->xs_want_itup && !desc->xs_itup)
	{
		Datum nothing[INDEX_MAX_KEYS] = {0};
		bool nulls[INDEX_MAX_KEYS];

		memset(nulls, true, sizeof(nulls));
		MemoryContextSwitchTo(scan->own_context);
		desc->xs_itupdesc = RelationGetDescr(scan->index.rel);
		desc->xs_itup = index_form_tuple(desc->xs_itupdesc, nothing, nulls);
	}

	/* The executor computes the distance again, and would detoast the value again. */
	if (row->detoasted.value)
		pfo_detoast_remember(&row->detoasted);
}

bool
pfo_get_tuple(IndexScanDesc desc, ScanDirection direction)
{
	PfoScan *scan = desc->opaque;
	Progress *progress = scan->progress;
	MemoryContext caller = MemoryContextSwitchTo(scan->context);
	bool first = !progress->search_context;

	if (progress->returned)
	{
		pfo_rows_confirm(&scan->rows, progress->returned);
		pfo_row_free(progress->returned);
	}
	progress->returned = NULL;
	if (first)
		start(desc, scan);
	MemoryContextSwitchTo(progress->search_context);
	progress->returned = pfo_order_next(&progress->order);
	if (progress->returned)
		return_row(desc, scan, progress->returned);

	/* Of many partitions, most are asked for one row, and a B-tree scan is large. */
	if (first && !progress->roomy)
		pfo_toast_end(&scan->rows.toast);
	else
		pfo_toast_rest(&scan->rows.toast);
	pfo_latest_counters = progress->order.search.counters;
	cache_is_cold = pgBufferUsage.shared_blks_read - progress->reads_before > COLD_READS;
	MemoryContextSwitchTo(caller);
	return progress->returned != NULL;
}
