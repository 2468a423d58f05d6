/*
 * What a process keeps between statements: each index's encoding, and the
 * block maps and directories of its snapshots. All of it is immutable under its
 * key, so nothing needs invalidating; what is no longer used ages out.
 */
#ifndef PFO_PAGES_CACHE_H
#define PFO_PAGES_CACHE_H

#include "pages/page.h"

/* Builds an object in the current memory context. NULL if its pages are gone. */
typedef void *(*PfoLoader)(const PfoIndex *index, const PfoMeta *meta,
						   const PfoStreamInfo *listed);

/* The object stays valid until the current memory context is reset or deleted. */
extern void *pfo_cache_get(const PfoIndex *index, const PfoMeta *meta,
						   const PfoStreamInfo *listed, PfoLoader loader);

/*
 * Called by a scan once it holds all the objects of its cut. The index's other objects
 * are dropped, and these are kept from being evicted by its own later loads. Otherwise,
 * if they exceed the cache's limit, loading one new snapshot would evict each of them in
 * turn just before the next scan needs it.
 */
extern void pfo_cache_keep_cut(const PfoIndex *index, const PfoMeta *meta);

#endif
