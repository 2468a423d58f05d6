/*
 * Only the ratios between the weights matter. Their unit is about a nanosecond.
 *
 * A search goes on until it has cost, or is about to cost, as much as another way would.
 * So a query costs at most about twice its best plan.
 */
#include "postgres.h"

#include <math.h>

#include "access/heaptoast.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "plan_node/prices.h"

#define OPERATOR 20
#define INDEX_TID 30	/* from another index */
#define TABLE_PAGE 1000 /* in a sequential scan */
#define TABLE_ROW 40
#define LISTED_ROW 400 /* fetched by its TID */
#define SEARCHED_ROW 3000
#define SORTED_ROW 100
#define VECTOR_BYTE 0.15
#define TOASTED_VALUE 2500
#define TOASTED_BYTE 0.5

/* A search's first probes, for each root of an entry; and passing over one entry. */
#define FIRST_PROBES 400
#define EXCLUDED_ENTRY 3

/* The matches among which a search finds its first rows. */
#define PROBED_MATCHES 300

/*
 * Rows that lie this many to a page are cheap to read. Up to these limits, for each root
 * of an entry, a sort of them touches fewer pages than a search, in about the same time.
 */
#define PACKED_PAGE 3
#define PACKED_PAGES 4
#define PACKED_ROWS 20

#define SMALL_PARTITION 160

/* Of the pages of a test, those that a search touches before it gives way to one. */
#define PAGE_SHARE 0.6

PfoPrices
pfo_prices(const PfoOutlook *outlook, Relation heap, double bytes)
{
	double page_rows = Max(outlook->rows / Max(outlook->pages, 1), 1);
	PfoPrices prices = {RelationGetNumberOfBlocks(heap)};

	prices.rows = Max(prices.pages * page_rows, 1);
	prices.clauses = outlook->clause_cost * OPERATOR;
	prices.vector = outlook->value_cost * OPERATOR + bytes * VECTOR_BYTE;
	prices.toasted = OidIsValid(heap->rd_rel->reltoastrelid) &&
					 (bytes > BLCKSZ / page_rows || bytes > TOAST_TUPLE_THRESHOLD);
	if (prices.toasted)
		prices.vector += TOASTED_VALUE + bytes * TOASTED_BYTE;
	return prices;
}

bool
pfo_is_small(const PfoPrices *prices, const PfoOutlook *outlook)
{
	return outlook->is_partition && outlook->may_sort && outlook->may_scan_table &&
		   !prices->toasted && prices->rows <= SMALL_PARTITION;
}

bool
pfo_are_few(const PfoPrices *prices, double rows, double pages)
{
	double search =
		FIRST_PROBES * sqrt(prices->rows) +
		EXCLUDED_ENTRY * prices->rows * Min(PROBED_MATCHES / Max(rows, 1), 1) +
		PFO_FIRST_DEPTH * (SEARCHED_ROW + prices->vector);

	if (!prices->toasted && rows >= PACKED_PAGE * pages &&
		pages <= PACKED_PAGES * sqrt(prices->rows) &&
		rows <= PACKED_ROWS * sqrt(prices->rows))
		return true;
	return rows * (LISTED_ROW + prices->clauses + prices->vector + SORTED_ROW) <= search;
}

double
pfo_first_allowance(const PfoPrices *prices, double expected, bool can_pause)
{
	double rejects = PFO_FIRST_DEPTH * prices->rows / Max(expected, 1);

	if (can_pause && expected * INDEX_TID <= rejects * SEARCHED_ROW)
		return 2 * expected + PFO_HANDFUL;
	return PFO_HANDFUL;
}

/* What rejected rows will have cost by the time that the first rows are found. */
static double
waste(const PfoPrices *prices, PfoSpending spent)
{
	return (spent.reads - spent.kept) * (SEARCHED_ROW + prices->clauses) *
		   Max(PFO_FIRST_DEPTH / (spent.kept + 1), 1);
}

double
pfo_allowance(const PfoPrices *prices, PfoSpending spent)
{
	return waste(prices, spent) / INDEX_TID;
}

static double
test_price(const PfoPrices *prices, const PfoShortlist *list)
{
	if (list && list->tids)
		return list->rows * (LISTED_ROW + prices->clauses);
	return prices->pages * TABLE_PAGE + prices->rows * (TABLE_ROW + prices->clauses);
}

bool
pfo_should_test(const PfoPrices *prices, PfoSpending spent, double touched,
				const PfoShortlist *list)
{
	double pages = list && list->tids ? Min(list->rows, prices->pages) : prices->pages;

	return waste(prices, spent) >= test_price(prices, list) &&
		   touched >= PAGE_SHARE * pages;
}

bool
pfo_should_sort(const PfoPrices *prices, PfoSpending spent, const PfoShortlist *list)
{
	double passing =
		(list ? list->rows : prices->rows) * (spent.kept + 1) / (spent.reads + 1);

	return spent.reads * (SEARCHED_ROW + prices->clauses) + spent.kept * prices->vector >=
		   test_price(prices, list) + passing * (prices->vector + SORTED_ROW);
}
