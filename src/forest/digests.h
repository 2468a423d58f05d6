/*
 * What a forest keeps of each entry for filters: its TID, and a digest of its filter
 * keys. A column with one key keeps that key. Sets of keys go into a bit-sliced signature
 * file.
 *
 * There is one writer. It only adds, so a reader may use the entries written so far.
 */
#ifndef PFO_FOREST_DIGESTS_H
#define PFO_FOREST_DIGESTS_H

#include "search/request.h"

typedef struct PfoDigests PfoDigests;

/* "room" is a multiple of 64. */
extern size_t pfo_digests_size(uint32 room, int columns);
extern void pfo_digests_init(PfoDigests *digests, uint32 room, int columns);

/* Writing an entry again changes nothing. */
extern void pfo_digests_write(PfoDigests *digests, uint32 number, const PfoEntry *entry);

/*
 * A bit for each of the first entries, set if the search may want it. Every entry that
 * passes the filter and the TIDs has its bit, and so have a few whose sets do not.
 */
extern uint64 *pfo_digests_match(const PfoDigests *digests, uint32 entries,
								 const PfoSearchRequest *request);

#endif
