/*
 * The TIDs that a scan has seen: an exact set, which grows as they are added.
 */
#ifndef PFO_SEARCH_SEEN_H
#define PFO_SEARCH_SEEN_H

#include "storage/itemptr.h"

typedef struct seen_hash PfoSeenTids;

/* It stays in the current memory context. */
extern PfoSeenTids *pfo_seen_create(uint32 expected);

extern void pfo_seen_add(PfoSeenTids *seen, const ItemPointerData *tid);
extern void pfo_seen_remove(PfoSeenTids *seen, const ItemPointerData *tid);
extern bool pfo_seen_has(PfoSeenTids *seen, const ItemPointerData *tid);

/* What it holds, and what the next additions may allocate. */
extern size_t pfo_seen_bytes(const PfoSeenTids *seen);

#endif
