/*
 * How a reader asks for a forest that is missing or behind. The workers build forests, so
 * their folder lies above this one, and workers/pool.c supplies the function.
 */
#ifndef PFO_FOREST_WAKE_H
#define PFO_FOREST_WAKE_H

#include "pages/page.h"

/* Writers ask for a worker each time this many journal pages have filled. */
#define PFO_PAGES_PER_WAKE 4

/* Asks for a worker, unless the index can have no forest just now. It never waits. */
extern void pfo_pool_request_forest(const PfoIndex *index, const PfoMeta *meta);

#endif
