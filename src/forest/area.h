/*
 * The one dynamic shared area that holds all forests, within pfo.cache_size.
 * Only workers allocate from it, so a shortage never fails a user's statement. Nor
 * does an area that cannot be mapped: it holds no forests, and a worker makes another.
 */
#ifndef PFO_FOREST_AREA_H
#define PFO_FOREST_AREA_H

#include "forest/forest.h"

/* The most that one forest may take. 0 if forests are turned off. */
extern size_t pfo_forest_bytes_max(void);

/*
 * The forest in an index's shared state, locked in shared mode; or NULL, with nothing
 * locked. It may be left over from another index. Without "wait", a forest that is being
 * replaced counts as absent.
 */
extern PfoForest *pfo_forest_lock(PfoSharedIndex *shared, bool wait);

/* The same, without waiting, for the forest that serves a cut. */
extern PfoForest *pfo_forest_lock_for(const PfoIndex *index, const PfoMeta *meta,
									  PfoSharedIndex **shared);
extern void pfo_forest_unlock(PfoSharedIndex *shared);

/*
 * Gives an index an empty forest, unless its forest is no longer the one with that serial
 * number. Evicts others as needed. False if there is no room.
 */
extern bool pfo_forest_replace(PfoSharedIndex *shared, uint64 serial,
							   const PfoEncoding *encoding, PfoForestCapacity room,
							   const PfoCentroids *centroids, const PfoIdentity *identity,
							   const PfoMeta *meta);

/* Evicts forests that are over the cap, or that nobody has used for a long time. */
extern void pfo_area_trim(void);

#endif
