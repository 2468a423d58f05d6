/*
 * The index is searched, and rows are tested as they come. If too many fail, a shortlist
 * is made: by other indexes, or else by testing all rows. A short one is sorted, which is
 * exact, and a long one restricts a new search. A search that goes deep ends in a sort
 * too.
 */
#include "postgres.h"

#include "plan_node/aux_index.h"
#include "plan_node/clauses.h"
#include "plan_node/prices.h"
#include "plan_node/strategy.h"

/* Fewer reads say too little about a filter, and cost too little to matter. */
#define FIRST_READS 32

/* The most rows that a search among tested rows is taken to have passed over. */
#define MOST_DEPTH 2000

struct PfoProgress
{
	PfoStrategy strategy;
	PfoPrices prices; /* zero until they are needed */
	double wanted;
	PfoAuxIndexScan aux;
	int asked; /* of the node's children */
	PfoShortlist *shortlist;
	bool tested; /* all on the shortlist have passed the early clauses */

	/* Since the search was last restricted. */
	PfoCounters before;
	double rejected; /* for their distance */
	double kept;
};

static const PfoPrices *
prices_of(PfoPlanNode *node)
{
	PfoProgress *progress = node->progress;
	const PfoVector *vector = node->ranker.run.request.vector;
	Datum query = node->ranker.reader.query;

	if (progress->prices.rows == 0)
		progress->prices = pfo_prices(&node->plan.estimates, node->ranker.reader.heap,
									  query	   ? VARSIZE(DatumGetPointer(query))
									  : vector ? (double) vector->count * sizeof(float)
											   : 0);
	return &progress->prices;
}

static PfoShortlist *
create_shortlist(PfoPlanNode *node)
{
	const PfoPrices *prices = prices_of(node);

	return pfo_shortlist_create((BlockNumber) prices->pages,
								prices->rows / Max(prices->pages, 1));
}

static void
offer_row(void *ranker, ItemPointerData root)
{
	pfo_ranker_offer(ranker, root);
}

static void
feed_shortlist(PfoRanker *ranker, void *owner)
{
	pfo_shortlist_visit(((PfoPlanNode *) owner)->progress->shortlist, &ranker->reader,
						offer_row, ranker);
}

/* Whether each row that the node gives out is one that the query asks for, or skips. */
static bool
all_rows_count(const PfoPlanNode *node)
{
	return node->demand.sharers == 0 && !node->clauses[PFO_STAGE_DUE];
}

static void
set_strategy(PfoPlanNode *node, PfoStrategy strategy)
{
	PfoProgress *progress = node->progress;

	node->strategies[progress->strategy]--;
	node->strategies[strategy]++;
	progress->strategy = strategy;
	pfo_aux_index_end(&progress->aux);
	if (strategy >= PFO_SORT_FEW_INDEXED)
		pfo_ranker_sort(
			&node->ranker, feed_shortlist,
			!node->ordered ||
				(!all_rows_count(node) && node->ranker.run.given > 2 * progress->wanted));
}

static void
take_shortlist(PfoPlanNode *node, PfoShortlist *list, bool tested, double passed_over)
{
	PfoProgress *progress = node->progress;
	bool sorts = node->plan.estimates.may_sort && list->tids &&
				 pfo_are_few(prices_of(node), progress->wanted, list->rows, list->runs);

	if (progress->shortlist)
		pfo_shortlist_free(progress->shortlist);
	progress->shortlist = list;
	progress->tested = tested;
	progress->before = node->ranker.counters;
	progress->rejected = progress->kept = 0;
	if (sorts)
		set_strategy(node, tested ? PFO_SORT_FEW_TESTED : PFO_SORT_FEW_INDEXED);
	else
	{
		set_strategy(node, tested ? PFO_SEARCH_AMONG_TESTED : PFO_SEARCH_AMONG_INDEXED);
		pfo_ranker_restrict(&node->ranker, pfo_shortlist_set(list), passed_over);
	}
}

/* Turns to the next of the other indexes. True if it has given all its rows. */
static bool
ask_next_index(PfoPlanNode *node, bool for_all)
{
	PfoProgress *progress = node->progress;
	PlanState *plan;

	if (node->ranker.run.sorts || progress->asked == list_length(node->bitmaps))
		return false;
	plan = list_nth(node->bitmaps, progress->asked++);
	progress->aux =
		(PfoAuxIndexScan){plan, node->ranker.reader.heap, node->ranker.run.restricted,
						  create_shortlist(node)};
	return pfo_aux_index_advance(
		&progress->aux,
		for_all ? INFINITY
				: pfo_first_allowance(prices_of(node), progress->wanted,
									  plan->plan->plan_rows, pfo_aux_index_descents(plan),
									  pfo_aux_index_can_pause(plan)));
}

static void
take_indexed(PfoPlanNode *node)
{
	do
		take_shortlist(node, node->progress->aux.found, false, 0);
	while (ask_next_index(node, false));
}

static void
add_to_shortlist(void *list, ItemPointerData root)
{
	pfo_shortlist_add(list, ItemPointerGetBlockNumber(&root), root.ip_posid);
}

static void
test_all(PfoPlanNode *node)
{
	PfoShortlist *before = node->progress->shortlist;
	double tested = before ? before->rows : prices_of(node)->rows;
	PfoShortlist *list = create_shortlist(node);

	pfo_shortlist_visit(before, &node->ranker.reader, add_to_shortlist, list);

	/*
	 * The rows that failed may be just the nearest, as when a user has seen them. The
	 * next lie all around those, and the test has paid for a wide search.
	 */
	take_shortlist(node, list, true, Min(Max(tested - list->rows, 0), MOST_DEPTH));
}

static PfoSpending
spending(const PfoPlanNode *node)
{
	const PfoProgress *progress = node->progress;
	const PfoCounters *now = &node->ranker.counters;
	double thrown = all_rows_count(node) ? 0 : node->ranker.run.given - progress->wanted;

	return (PfoSpending){
		(double) (now->heap_reads - progress->before.heap_reads),
		progress->kept + progress->rejected,
		progress->kept,
		Max(progress->kept - Max(thrown, 0), Min(progress->kept, progress->wanted)),
		progress->wanted,
		(double) (now->pages - progress->before.pages)};
}

static void
reconsider(PfoPlanNode *node, PfoSpending spent)
{
	PfoProgress *progress = node->progress;
	const PfoPlanEstimates *estimates = &node->plan.estimates;
	const PfoPrices *prices = prices_of(node);
	const PfoShortlist *list = progress->shortlist;
	bool rejects = spent.reads - spent.passed >= Max(FIRST_READS, spent.passed);

	if (rejects && progress->aux.plan &&
		pfo_aux_index_advance(
			&progress->aux,
			pfo_allowance(prices, spent, pfo_aux_index_descents(progress->aux.plan))))
		take_indexed(node);
	else if (!estimates->may_scan_table && !(list && list->tids))
		return;
	else if (rejects && !progress->tested && pfo_should_test(prices, spent, list))
	{
		if (estimates->may_sort && pfo_test_may_as_well_sort(prices, spent, list))
			set_strategy(node, PFO_SORT_DEEP);
		else
			test_all(node);
	}
	else if (estimates->may_sort && pfo_should_sort(prices, spent, list))
		set_strategy(node, PFO_SORT_DEEP);
}

void
pfo_strategy_review(void *owner)
{
	PfoPlanNode *node = owner;
	PfoSpending spent = spending(node);

	/* Among rows with no structure, even the first few reads take much of the index. */
	if ((Max(spent.reads, spent.wanted) > FIRST_READS ||
		 pfo_wastes_pages(spent, spent.useful, node->plan.estimates.pages)) &&
		node->ranker.run.request.stop_rule == PFO_STOP_ADAPTIVELY)
	{
		MemoryContext caller = MemoryContextSwitchTo(node->ranker.context);

		reconsider(node, spent);
		MemoryContextSwitchTo(caller);
	}
}

void
pfo_strategy_count(PfoProgress *progress, bool kept)
{
	progress->kept += kept;
	progress->rejected += !kept;
}

void
pfo_strategy_begin(PfoPlanNode *node, PfoSearchRequest request, PfoPaging paging)
{
	PfoProgress *progress = node->progress = palloc0(sizeof(PfoProgress));
	bool is_bounded = request.radius < INFINITY;

	node->strategies[PFO_SEARCH]++;
	progress->wanted = is_bounded ? PFO_FIRST_DEPTH : Max(paging.size, PFO_FIRST_DEPTH);
	pfo_ranker_start(&node->ranker, request, paging);
	if (request.radius == -INFINITY && request.null_key == INFINITY)
		return;
	if (!is_bounded && (paging.size == PFO_ALL_ROWS || !node->ordered))
	{
		progress->shortlist = ask_next_index(node, true) ? progress->aux.found : NULL;
		set_strategy(node, PFO_SORT_ALL);
	}
	else if (node->plan.estimates.is_partition &&
			 pfo_is_small(prices_of(node), &node->plan.estimates))
		set_strategy(node, PFO_SORT_SMALL);
	else if (ask_next_index(node, false))
		take_indexed(node);
	if (!node->ranker.run.sorts)
		pfo_strategy_review(node);
	if (!node->ranker.run.sorts)
		pfo_ranker_filter(&node->ranker,
						  pfo_clauses_filter(&node->indexed, node->served));
}

void
pfo_strategy_end(PfoPlanNode *node)
{
	pfo_aux_index_end(&node->progress->aux);
	node->progress = NULL;
}
