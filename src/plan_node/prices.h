/*
 * What each way of finding rows costs. The plan node goes by counts and these weights,
 * never by a clock, so that one query on the same data takes the same way each time.
 */
#ifndef PFO_PLAN_NODE_PRICES_H
#define PFO_PLAN_NODE_PRICES_H

#include "plan_node/plan.h"
#include "plan_node/shortlist.h"

/* A look-up of so few rows beats any search, even one that filter columns serve. */
#define PFO_HANDFUL 256

typedef struct PfoPrices
{
	double pages;
	double rows;
	double clauses; /* the early ones, on one row */
	double vector;	/* reading one, and computing its distance */
	bool toasted;
} PfoPrices;

/* What the search has read since it was last restricted. */
typedef struct PfoSpending
{
	double reads;
	double passed;	/* the early clauses */
	double kept;	/* passed the others too */
	double useful;	/* of those, the ones that are not known to be thrown away later */
	double wanted;	/* rows, at the least */
	double touched; /* pages, about */
} PfoSpending;

/* For vectors of that many bytes. */
extern PfoPrices pfo_prices(const PfoPlanEstimates *estimates, Relation heap,
							double bytes);

/*
 * Whether to sort a whole partition. That takes about as long as a search of it, and none
 * of the memory that each of hundreds of searches would hold.
 */
extern bool pfo_is_small(const PfoPrices *prices, const PfoPlanEstimates *estimates);

/* Whether to sort that many rows, on that many pages, and not search among them. */
extern bool pfo_are_few(const PfoPrices *prices, double wanted, double rows,
						double pages);

/*
 * How many rows another index may be asked for: before the search, and during it. Each of
 * its TIDs costs "descents" descents of its tree.
 */
extern double pfo_first_allowance(const PfoPrices *prices, double wanted, double expected,
								  double descents, bool can_pause);
extern double pfo_allowance(const PfoPrices *prices, PfoSpending spent, double descents);

/* Whether a search with that many good reads should give way to a scan of those pages. */
extern bool pfo_wastes_pages(PfoSpending spent, double good, double pages);

/*
 * Whether to test all the listed rows first, or to sort them. With no list, the rows are
 * the whole table's.
 */
extern bool pfo_should_test(const PfoPrices *prices, PfoSpending spent,
							const PfoShortlist *list);
extern bool pfo_should_sort(const PfoPrices *prices, PfoSpending spent,
							const PfoShortlist *list);

/* Whether to sort the rows that pass such a test as it goes, and not search among them.
 */
extern bool pfo_test_may_as_well_sort(const PfoPrices *prices, PfoSpending spent,
									  const PfoShortlist *list);

#endif
