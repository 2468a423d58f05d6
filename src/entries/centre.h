/*
 * The centre: a point among a dense index's vectors, from which they are
 * sketched. It is set once, and goes only with the index's size. Entries made before that
 * stay as they are.
 */
#ifndef PFO_ENTRIES_CENTRE_H
#define PFO_ENTRIES_CENTRE_H

#include "entries/encoding.h"

/* Lists a point as the centre, and updates the caller's copy of the metapage. */
extern void pfo_centre_set(const PfoIndex *index, PfoMeta *meta, const float *centre);

/* Called with each new vector: sets the centre once the journal has seen enough. */
extern void pfo_centre_consider(const PfoIndex *index, PfoMeta *meta,
								const PfoVector *vector);

#endif
