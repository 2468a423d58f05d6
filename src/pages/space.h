/*
 * Finding pages to write on. A page is free if it is all zeros, or if its owner's
 * series is unlocked and, checked afterwards, its owner is unlisted. The free space map
 * only says where to look.
 */
#ifndef PFO_PAGES_SPACE_H
#define PFO_PAGES_SPACE_H

#include "pages/page.h"

/* What one writer remembers between pages. Zero all that it does not set. */
typedef struct PfoPageAllocator
{
	BufferAccessStrategy strategy;
	uint64 gone;	  /* a stream already found to be free */
	int extensions;	  /* to make before asking the map again */
	BlockNumber from; /* if not 0, it takes the lowest free page from here up */
} PfoPageAllocator;

/* Returns a page locked exclusively, for the caller to overwrite whole. */
extern Buffer pfo_allocate_page(const PfoIndex *index, PfoPageAllocator *allocator);

/* Offers unlisted pages for reuse. pfo_offers_done() makes them findable. */
extern void pfo_offer_pages(const PfoIndex *index, BlockNumber first, uint32 count);
extern void pfo_offers_done(const PfoIndex *index);

/*
 * Locks a pinned buffer exclusively if its page is free, and nobody else has it locked.
 * The caller holds no other buffer's lock, except perhaps the journal's tail.
 */
extern bool pfo_lock_if_free(const PfoIndex *index, PfoPageAllocator *allocator,
							 Buffer buffer);

#endif
