/*
 * Searches a forest that has a guide.
 */
#ifndef PFO_FOREST_BUCKET_SEARCH_H
#define PFO_FOREST_BUCKET_SEARCH_H

#include "forest/forest.h"

/*
 * Adds a source for the ranked entries on the pages that the journal knows, and visits
 * its first buckets, or all. The forest is locked, and need not stay so.
 */
extern void pfo_bucket_search(PfoCursor *cursor, PfoJournalSource *journal,
							  PfoSharedIndex *shared, const PfoForest *forest, bool all);

#endif
