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
#define INDEX_TID 30 /* from another index */
#define INDEX_DESCENT 1000
#define TABLE_PAGE 1000 /* in a sequential scan */
#define TABLE_ROW 40
#define LISTED_ROW 400 /* fetched by its TID */
#define SEARCHED_ROW 3000
#define SORTED_ROW 100
#define VECTOR_BYTE 0.15
#define TOASTED_VALUE 2500
#define TOASTED_BYTE 0.5

/* The probes for ten rows, for each root of an entry; and passing over one entry. */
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

/* The pages that any search may touch, and those that reading one TOASTed value does. */
#define FREE_PAGES 50
#define TOASTED_PAGES 3

PfoPrices
pfo_prices(const PfoPlanEstimates *estimates, Relation heap, double bytes)
{
	double page_rows = Max(estimates->rows / Max(estimates->pages, 1), 1);
	PfoPrices prices = {RelationGetNumberOfBlocks(heap)};

	prices.rows = Max(prices.pages * page_rows, 1);
	prices.clauses = estimates->clause_cost * OPERATOR;
	prices.vector = estimates->value_cost * OPERATOR + bytes * VECTOR_BYTE;
	prices.toasted = OidIsValid(heap->rd_rel->reltoastrelid) &&
					 (bytes > BLCKSZ / page_rows || bytes > TOAST_TUPLE_THRESHOLD);
	if (prices.toasted)
		prices.vector += TOASTED_VALUE + bytes * TOASTED_BYTE;
	return prices;
}

bool
pfo_is_small(const PfoPrices *prices, const PfoPlanEstimates *estimates)
{
	return estimates->is_partition && estimates->may_sort && estimates->may_scan_table &&
		   !prices->toasted && prices->rows <= SMALL_PARTITION;
}

bool
pfo_are_few(const PfoPrices *prices, double wanted, double rows, double pages)
{
	double root = sqrt(prices->rows * wanted / PFO_FIRST_DEPTH);
	double search =
		FIRST_PROBES * root +
		EXCLUDED_ENTRY * prices->rows * Min(PROBED_MATCHES / Max(rows, 1), 1) +
		wanted * (SEARCHED_ROW + prices->vector);

	if (!prices->toasted && rows >= PACKED_PAGE * pages && pages <= PACKED_PAGES * root &&
		rows <= PACKED_ROWS * root)
		return true;
	return rows * (LISTED_ROW + prices->clauses + prices->vector + SORTED_ROW) <= search;
}

double
pfo_first_allowance(const PfoPrices *prices, double wanted, double expected,
					double descents, bool can_pause)
{
	double rejects = wanted * prices->rows / Max(expected, 1);

	if (can_pause &&
		expected * (INDEX_TID + descents * INDEX_DESCENT) <= rejects * SEARCHED_ROW)
		return 2 * expected + PFO_HANDFUL;
	return PFO_HANDFUL;
}

/* What rejected rows will have cost by the time that the first rows are found. */
static double
waste(const PfoPrices *prices, PfoSpending spent)
{
	return (spent.reads - spent.passed) * (SEARCHED_ROW + prices->clauses) *
		   Max(spent.wanted / (spent.passed + 1), 1);
}

double
pfo_allowance(const PfoPrices *prices, PfoSpending spent, double descents)
{
	return waste(prices, spent) / (INDEX_TID + descents * INDEX_DESCENT);
}

static double
test_price(const PfoPrices *prices, const PfoShortlist *list)
{
	if (list && list->tids)
		return list->rows * (LISTED_ROW + prices->clauses);
	return prices->pages * TABLE_PAGE + prices->rows * (TABLE_ROW + prices->clauses);
}

static double
test_pages(const PfoPrices *prices, const PfoShortlist *list)
{
	return list && list->tids ? Min(list->runs, prices->pages) : prices->pages;
}

static double
passing_rows(const PfoPrices *prices, PfoSpending spent, const PfoShortlist *list)
{
	return (list ? list->rows : prices->rows) * (spent.passed + 1) / (spent.reads + 1);
}

static double
sort_pages(const PfoPrices *prices, PfoSpending spent, const PfoShortlist *list)
{
	return test_pages(prices, list) +
		   (prices->toasted ? TOASTED_PAGES * passing_rows(prices, spent, list) : 0);
}

/*
 * On a narrow table a search may touch many times the table's pages before it has cost
 * the time of a scan. That is no bargain once they are not cached, if most of its reads
 * are in vain. It is judged by what it has touched, or has yet to before "good" has grown
 * to what is wanted.
 */
bool
pfo_wastes_pages(PfoSpending spent, double good, double pages)
{
	return spent.reads > 2 * good && spent.touched >= PAGE_SHARE * pages + FREE_PAGES &&
		   (good >= spent.wanted ||
			spent.touched * Max((spent.wanted - good) / (good + 1), 1) >=
				pages + FREE_PAGES);
}

bool
pfo_should_test(const PfoPrices *prices, PfoSpending spent, const PfoShortlist *list)
{
	double pages = test_pages(prices, list);

	/* Fetching a listed row is most of the cost of sorting it, so once will do. */
	if (list && list->tids && prices->vector + SORTED_ROW <= LISTED_ROW)
		return false;
	return (waste(prices, spent) >= test_price(prices, list) &&
			spent.touched >= PAGE_SHARE * pages) ||
		   pfo_wastes_pages(spent, spent.passed,
							spent.passed > 0 ? sort_pages(prices, spent, list) : pages);
}

/*
 * A second search is a wide one, and is taken to touch twice the pages of the first. If
 * no row has passed, the filter may reject only the near ones, and pass any number of
 * others.
 */
bool
pfo_test_may_as_well_sort(const PfoPrices *prices, PfoSpending spent,
						  const PfoShortlist *list)
{
	return !prices->toasted && spent.passed > 0 &&
		   passing_rows(prices, spent, list) * (prices->vector + SORTED_ROW) <=
			   2 * spent.touched * TABLE_PAGE;
}

/* A search is judged by what it will have cost once it has all the wanted rows. */
bool
pfo_should_sort(const PfoPrices *prices, PfoSpending spent, const PfoShortlist *list)
{
	double passing = passing_rows(prices, spent, list);
	double pages = sort_pages(prices, spent, list);
	double sort = test_price(prices, list) + passing * (prices->vector + SORTED_ROW);
	double search =
		spent.reads * (SEARCHED_ROW + prices->clauses) + spent.passed * prices->vector;

	if (spent.touched >= PAGE_SHARE * pages)
		search *= Max(spent.wanted / (spent.kept + 1), 1);
	return Max(search, spent.wanted * (SEARCHED_ROW + prices->vector)) >= sort ||
		   pfo_wastes_pages(spent, spent.useful, pages);
}
