/*
 * Runs a forest's actors in this worker.
 */
#ifndef PFO_FOREST_ACTORS_H
#define PFO_FOREST_ACTORS_H

#include "forest/forest.h"

/*
 * Brings the index's forest up to the journal's tail page, and makes one if needed.
 * "sharers" is how many workers are doing so. False if the forest can hold no more.
 */
extern bool pfo_actors_run(const PfoIndex *index, PfoSharedIndex *shared, int sharers);

/* Lets go of the actors that this worker holds, after an error or at exit. */
extern void pfo_actors_release(void);

#endif
