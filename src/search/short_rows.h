/*
 * Goes through a sparse snapshot's rows from the shortest on. Under Euclidean and L1
 * distance, that is the order of the rows that share no term with the query.
 */
#ifndef PFO_SEARCH_SHORT_ROWS_H
#define PFO_SEARCH_SHORT_ROWS_H

#include "search/keyed_source.h"

typedef struct PfoShortRows
{
	PfoPostings postings;
	uint64 taken;
	int64 estimates;
} PfoShortRows;

/* Both set the source's floor. NULL if lengths do not count under the index's metric. */
extern PfoShortRows *pfo_short_rows_begin(PfoSearch *search, PfoKeyedSource *keyed);
extern void pfo_short_rows_more(PfoSearch *search, PfoKeyedSource *keyed,
								PfoShortRows *rows);

/* Short rows that share only a light term with the query are found sooner this way. */
extern void pfo_short_rows_probe(PfoSearch *search, PfoKeyedSource *keyed,
								 PfoShortRows *rows, double budget);

#endif
