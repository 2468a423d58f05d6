/*
 * Searches for a query of several vectors, where each vector of a row has an entry.
 *
 * As in XTR (Lee et al., 2023), each of the query's vectors is searched for by itself. A
 * row scores by its nearest entry in each search that met it, and in any other by how far
 * that search went. The best rows become candidates, for the scan to measure exactly.
 */
#ifndef PFO_SCAN_SEVERAL_H
#define PFO_SCAN_SEVERAL_H

#include "search/search.h"

/* How to search for one vector: see cut.h. */
typedef struct PfoCutter
{
	void (*begin)(PfoSearch *search, const PfoVector *query);
	void (*renew)(PfoSearch *search);
} PfoCutter;

/*
 * Gives a search its only source, for an index of about that many entries. Once it would
 * be cheaper to read every row, the search declares itself too large.
 */
extern void pfo_search_several(PfoSearch *search, const PfoVector *query, double entries,
							   PfoCutter cutter);

#endif
