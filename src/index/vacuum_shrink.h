/*
 * VACUUM's part in shrinking the file.
 */
#ifndef PFO_INDEX_VACUUM_SHRINK_H
#define PFO_INDEX_VACUUM_SHRINK_H

#include "pages/page.h"

/* Whether this VACUUM may truncate, and so take an exclusive lock. */
extern bool pfo_vacuum_may_truncate(const PfoIndex *index);

/* Decides whether the file is to shrink, and puts that in the bool. A PfoWork. */
extern void pfo_vacuum_decide(const PfoIndex *index, void *shrinking);

/* Packs the file, and truncates it at the commit. Workers do what it cannot. */
extern void pfo_vacuum_shrink(const PfoIndex *index);

#endif
