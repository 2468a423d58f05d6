/*
 * Searches the journal, through its forest where there is one.
 */
#ifndef PFO_FOREST_READER_H
#define PFO_FOREST_READER_H

#include "search/search.h"

typedef enum PfoForestSearch
{
	PFO_FOREST_AUTO,
	PFO_FOREST_PROBE,
	PFO_FOREST_SWEEP
} PfoForestSearch;

/* A setting. */
extern int pfo_forest_search;

/*
 * Adds the cut's journal to a search. "probes" is how many buckets a table of
 * hash trees needs for this data, or 0 if that is not known.
 */
extern void pfo_search_journal(PfoSearch *search, const PfoMeta *meta, double probes);

#endif
