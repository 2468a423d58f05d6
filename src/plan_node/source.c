/*
 * The index is searched, and rows are tested as they come. If too many fail, a shortlist
 * is made: by other indexes, or else by testing all rows. A short one is sorted, which is
 * exact, and a long one restricts a new search. A search that goes deep ends in a sort
 * too.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "miscadmin.h"

#include "plan_node/clauses.h"
#include "plan_node/others.h"
#include "plan_node/prices.h"
#include "plan_node/sorter.h"
#include "plan_node/source.h"
#include "scan/met.h"
#include "scan/scan.h"
#include "scan/settings.h"
#include "types/compat.h"

/* Fewer reads say too little about a filter, and cost too little to matter. */
#define FIRST_READS 32

/* A first sort keeps only this many rows, and so stays in memory. Few queries need more.
 */
#define FIRST_SORTED 1024

#define MOST_DEPTH 2000

/* The index gives numbers, then NaNs, then NULLs. Other orders take more than one scan.
 */
typedef enum Pass
{
	NULLS_FIRST,
	NANS_FIRST,
	MAIN_PASS,
	NANS_PAST_RADIUS,
	PASSES
} Pass;

typedef enum Change
{
	NO_CHANGE,
	TAKE_INDEXED,
	TEST_ALL,
	SORT_ALL
} Change;

typedef struct PfoRowSource
{
	PfoWay way;
	PfoMet *given;
	PfoPrices prices; /* zero until they are needed */
	PfoOthers others;
	int asked; /* of the node's children */
	PfoShortlist *shortlist;
	bool tested; /* all on the shortlist have passed the early clauses */

	Pass pass;
	bool scanning;
	bool found_unranked;
	PfoSpending spent;
	Change change;

	bool sorting;
	PfoSorter sorted;
	bool sorted_all;
} PfoRowSource;

static const PfoPrices *
prices_of(PfoPlanNode *node)
{
	PfoRowSource *source = node->source;
	Datum query = node->query.sk_argument;

	if (source->prices.rows == 0)
		source->prices =
			pfo_prices(&node->plan.outlook, node->custom.ss.ss_currentRelation,
					   query ? VARSIZE(DatumGetPointer(query)) : 0);
	return &source->prices;
}

static PfoShortlist *
create_shortlist(PfoPlanNode *node)
{
	const PfoPrices *prices = prices_of(node);

	return pfo_shortlist_create((BlockNumber) prices->pages,
								prices->rows / Max(prices->pages, 1));
}

static void
set_way(PfoPlanNode *node, PfoWay way)
{
	node->ways[node->source->way]--;
	node->ways[way]++;
	node->source->way = way;
}

static void
add_to_sort(PfoPlanNode *node, ItemPointerData root, void *unused)
{
	PfoItem item = {.tid = root};

	if (pfo_met_has(node->source->given, &root))
		return;
	pfo_node_measure(node, &item);
	if (item.null || !(item.distance > node->reach.radius))
		pfo_sorter_add(&node->source->sorted, &item, false);
}

static void
sort_the_rest(PfoPlanNode *node, int bound)
{
	PfoRowSource *source = node->source;

	pfo_others_end(&source->others);
	source->sorting = true;
	source->sorted.node = node;
	source->sorted.bound = bound;
	pfo_shortlist_visit(node, source->shortlist, add_to_sort, NULL);
	source->sorted_all = bound == 0 || source->sorted.count <= bound;
	pfo_toast_end(&node->toast);
	pfo_latest_counters = node->hints.earlier;
}

static void
take_shortlist(PfoPlanNode *node, PfoShortlist *list, PfoWay few, PfoWay many)
{
	PfoRowSource *source = node->source;
	bool sorts = node->plan.outlook.may_sort && list->tids &&
				 pfo_are_few(prices_of(node), list->rows, list->runs);

	pfo_others_end(&source->others);
	if (source->shortlist)
		pfo_shortlist_free(source->shortlist);
	source->shortlist = list;
	source->spent = (PfoSpending){0};
	set_way(node, sorts ? few : many);
	if (sorts)
		sort_the_rest(node, 0);
	else
		node->hints.tids = pfo_shortlist_set(list);
}

static void
add_to_shortlist(PfoPlanNode *node, ItemPointerData root, void *list)
{
	pfo_shortlist_add(list, ItemPointerGetBlockNumber(&root), root.ip_posid);
}

/* Turns to the next of the other indexes. True if it has given all its rows. */
static bool
ask_next_index(PfoPlanNode *node, bool for_all)
{
	PfoRowSource *source = node->source;
	PlanState *plan;

	if (source->sorting || source->asked == list_length(node->custom.custom_ps))
		return false;
	plan = list_nth(node->custom.custom_ps, source->asked++);
	source->others = (PfoOthers){plan, node->custom.ss.ss_currentRelation,
								 node->hints.tids, create_shortlist(node)};
	return pfo_others_advance(
		&source->others, for_all
							 ? INFINITY
							 : pfo_first_allowance(prices_of(node), plan->plan->plan_rows,
												   pfo_others_can_pause(plan)));
}

static void
change_way(PfoPlanNode *node, Change change)
{
	PfoRowSource *source = node->source;
	double tested = source->shortlist ? source->shortlist->rows : prices_of(node)->rows;
	PfoShortlist *list;

	switch (change)
	{
		case TAKE_INDEXED:
			do
				take_shortlist(node, source->others.found, PFO_SORT_FEW_INDEXED,
							   PFO_SEARCH_AMONG_INDEXED);
			while (ask_next_index(node, false));
			break;
		case TEST_ALL:
			list = create_shortlist(node);
			pfo_shortlist_visit(node, source->shortlist, add_to_shortlist, list);
			source->tested = true;

			/*
			 * The rows that failed may be just the nearest, as when a user has seen them.
			 * The next lie all around those, and the test has paid for a wide search.
			 */
			node->hints.depth = Min(Max(tested - list->rows, 0), MOST_DEPTH);
			take_shortlist(node, list, PFO_SORT_FEW_TESTED, PFO_SEARCH_AMONG_TESTED);
			break;
		default:
			set_way(node, PFO_SORT_DEEP);

			/* A search that has gone this deep may well be read to its end. */
			sort_the_rest(node, source->spent.kept < FIRST_SORTED ? FIRST_SORTED : 0);
	}
}

static Change
choose_change(PfoPlanNode *node)
{
	PfoRowSource *source = node->source;
	const PfoOutlook *outlook = &node->plan.outlook;
	const PfoPrices *prices = prices_of(node);
	const PfoShortlist *list = source->shortlist;
	const PfoCounters *counters = node->hints.counters;
	bool rejects =
		source->spent.reads - source->spent.kept >= Max(FIRST_READS, source->spent.kept);

	if (rejects && source->others.plan &&
		pfo_others_advance(&source->others, pfo_allowance(prices, source->spent)))
		return TAKE_INDEXED;
	if (!outlook->may_scan_table && !(list && list->tids))
		return NO_CHANGE;
	if (rejects && !source->tested &&
		pfo_should_test(
			prices, source->spent,
			(double) (counters->heap_reads + counters->buckets + counters->sketches),
			list))
		return TEST_ALL;
	return outlook->may_sort && pfo_should_sort(prices, source->spent, list) ? SORT_ALL
																			 : NO_CHANGE;
}

static PfoVerdict
test_row(TupleTableSlot *row, void *argument)
{
	PfoPlanNode *node = argument;
	PfoRowSource *source = node->source;
	bool kept;

	if (source->spent.reads >= FIRST_READS && !pfo_first_probes_only)
	{
		MemoryContext caller = MemoryContextSwitchTo(node->context);

		source->change = choose_change(node);
		MemoryContextSwitchTo(caller);
	}
	if (source->change != NO_CHANGE)
		return PFO_ROW_GIVE_UP;
	kept = row && pfo_node_passes(node, node->early, row);
	source->spent.reads++;
	source->spent.kept += kept;
	return kept ? PFO_ROW_KEEP : PFO_ROW_REJECT;
}

void
pfo_source_begin(PfoPlanNode *node)
{
	PfoRowSource *source = node->source = palloc0(sizeof(PfoRowSource));
	bool sorts_all = !node->ordered ||
					 (node->plan.outlook.sorts_all && node->reach.radius == INFINITY);

	node->ways[PFO_SEARCH]++;
	node->hints = PFO_NO_HINTS;
	node->hints.test = test_row;
	node->hints.argument = node;
	source->given = pfo_met_create();
	if (node->reach.radius == -INFINITY)
		source->pass = PASSES;
	else if (sorts_all)
	{
		source->shortlist = ask_next_index(node, true) ? source->others.found : NULL;
		set_way(node, PFO_SORT_ALL);
		sort_the_rest(node, 0);
	}
	else if (node->plan.outlook.is_partition &&
			 pfo_is_small(prices_of(node), &node->plan.outlook))
	{
		set_way(node, PFO_SORT_SMALL);
		sort_the_rest(node, 0);
	}
	else if (ask_next_index(node, false))
		change_way(node, TAKE_INDEXED);
	if (source->pass < PASSES && !source->sorting)
		node->hints.filter = pfo_clauses_filter(&node->indexed, node->served);
}

static bool
needs_pass(const PfoPlanNode *node, Pass pass)
{
	bool nulls_first =
		linitial_int(node->plan.nulls_first) && node->reach.nulls && !node->rejects_nulls;

	switch (pass)
	{
		case NULLS_FIRST:
			return nulls_first;
		case NANS_FIRST:
			return node->plan.descending && node->reach.nans &&
				   (!nulls_first || node->source->found_unranked);
		case NANS_PAST_RADIUS:
			return !node->plan.descending && node->reach.nans &&
				   node->reach.radius < INFINITY;
		default:
			return true;
	}
}

static void
begin_pass(PfoPlanNode *node)
{
	Pass pass = node->source->pass;

	if (!node->scan)
	{
		EState *state = node->custom.ss.ps.state;
		MemoryContext caller = MemoryContextSwitchTo(state->es_query_cxt);

		node->scan = pfo_index_beginscan(node->custom.ss.ss_currentRelation,
										 node->indexed.index, state->es_snapshot, 0, 1);
		pfo_scan_hint(node->scan, &node->hints);
		MemoryContextSwitchTo(caller);
	}
	node->hints.radius = pass == MAIN_PASS ? node->reach.radius : INFINITY;
	node->hints.part = pass == MAIN_PASS	 ? PFO_ALL_ROWS
					   : pass == NULLS_FIRST ? PFO_UNRANKED_ROWS
											 : PFO_NAN_ROWS;
	index_rescan(node->scan, NULL, 0, &node->query, 1);
	node->source->scanning = true;
}

static void
end_pass(PfoPlanNode *node)
{
	PfoRowSource *source = node->source;
	Change change = source->change;

	node->hints.earlier = *node->hints.counters;
	source->scanning = false;
	source->change = NO_CHANGE;
	if (change == NO_CHANGE)
	{
		source->pass++;
		return;
	}

	/* This frees the search's memory. Its late rows will be found again. */
	node->hints.earlier.late_rows = 0;
	index_rescan(node->scan, NULL, 0, NULL, 1);
	change_way(node, change);
}

/* False if the pass has ended, or has given a row that is not its own. */
static bool
next_searched(PfoPlanNode *node, PfoItem *item)
{
	PfoRowSource *source = node->source;
	IndexScanDesc scan = node->scan;

	if (!index_getnext_tid(scan, ForwardScanDirection))
	{
		end_pass(node);
		return false;
	}
	*item = (PfoItem){DatumGetFloat8(scan->xs_orderbyvals[0]), scan->xs_heaptid,
					  scan->xs_orderbynulls[0]};
	source->found_unranked |= source->pass != MAIN_PASS;
	if (pfo_met_has(source->given, &item->tid) ||
		(source->pass == NULLS_FIRST && !item->null) ||
		(source->pass == NANS_FIRST && (item->null || !isnan(item->distance))))
		return false;
	pfo_met_add(source->given, &item->tid);
	return true;
}

static bool
next_sorted(PfoPlanNode *node, PfoItem *item)
{
	PfoRowSource *source = node->source;

	while (!pfo_sorter_next(&source->sorted, item))
	{
		if (source->sorted_all)
			return false;
		sort_the_rest(node, 0);
	}
	if (!source->sorted_all)
		pfo_met_add(source->given, &item->tid);
	return true;
}

bool
pfo_source_next(PfoPlanNode *node, PfoItem *item)
{
	PfoRowSource *source = node->source;

	while (!source->sorting && source->pass < PASSES)
	{
		CHECK_FOR_INTERRUPTS();
		if (source->scanning)
		{
			if (next_searched(node, item))
				return true;
		}
		else if (needs_pass(node, source->pass))
			begin_pass(node);
		else
			source->pass++;
	}
	return source->sorting && next_sorted(node, item);
}

void
pfo_source_end(PfoPlanNode *node)
{
	pfo_others_end(&node->source->others);
	pfo_sorter_clear(&node->source->sorted);
}
