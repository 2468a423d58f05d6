/*
 * An index on a column with no declared size takes the size of its first vector. VACUUM
 * makes it forget that size once no vector is left, so that the next may have any.
 */
#ifndef PFO_INDEX_VACUUM_SIZE_H
#define PFO_INDEX_VACUUM_SIZE_H

#include "pages/page.h"

/* Sees to that, if it is due, as this transaction commits. A PfoWork. */
extern void pfo_vacuum_size(const PfoIndex *index, void *unused);

#endif
