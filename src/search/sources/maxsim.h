/*
 * Searches for a query of several vectors, where each vector of a row has an entry.
 *
 * As in XTR (Lee et al., 2023), each of the query's vectors is searched for by itself. A
 * row scores by its nearest entry in each search that met it, and in any other by how far
 * that search went. The best rows become candidates, for the scan to measure exactly.
 */
#ifndef PFO_SEARCH_SOURCES_MAXSIM_H
#define PFO_SEARCH_SOURCES_MAXSIM_H

#include "search/view.h"

/* How to search for one vector. These are the functions of search/open.h. */
typedef struct PfoCursorMaker
{
	PfoCursor *(*open)(PfoIndexView *view, const PfoSearchRequest *request,
					   PfoCounters *counters);
	int (*next)(PfoCursor *cursor, double limit, int wanted, PfoCandidate *out);
} PfoCursorMaker;

/*
 * Gives a cursor its source of ranked rows, for an index of about that many entries. Once
 * it would be cheaper to read every row, the cursor declares itself too large.
 */
extern void pfo_add_maxsim(PfoCursor *cursor, double entries, PfoCursorMaker maker);

#endif
