/*
 * Searches the journal, through its forest where there is one.
 */
#ifndef PFO_FOREST_READER_H
#define PFO_FOREST_READER_H

#include "search/cursor.h"

typedef enum PfoForestSearch
{
	PFO_FOREST_AUTO,
	PFO_FOREST_PROBE,
	PFO_FOREST_SWEEP
} PfoForestSearch;

/* A setting. */
extern int pfo_forest_search;

/* A PfoJournalSearch. */
extern void pfo_search_journal(PfoCursor *cursor, const PfoMeta *meta, double probes);

#endif
