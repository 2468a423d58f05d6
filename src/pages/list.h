/*
 * Reads the manifest: the list of an index's snapshots. A short one lies in the metapage.
 * A long one is a stream, and the metapage holds the changes made since that was written.
 */
#ifndef PFO_PAGES_LIST_H
#define PFO_PAGES_LIST_H

#include "nodes/pg_list.h"

#include "pages/meta.h"

/*
 * Takes a cut: reads the metapage, and returns the manifest that goes with it. That is
 * valid until "meta" is overwritten or the current memory context is reset.
 */
extern PfoList pfo_list_read(const PfoIndex *index, PfoMeta *meta);

/* NULL if there is no such snapshot. */
static inline const PfoListed *
pfo_list_find(const PfoList *manifest, uint64 id)
{
	return pfo_listed_find(manifest->snapshots, manifest->count, id);
}

/* Entries that are not dead. */
extern uint64 pfo_list_entries(const PfoList *manifest);

extern uint64 pfo_list_pages(const PfoList *manifest);

/* All the pages that a cut names: the metapage, the journal and every stream. */
extern uint64 pfo_pages_in_use(const PfoMeta *meta, const PfoList *manifest);

/* Whether a snapshot is listed now. If so, fills "listed". It keeps no memory. */
extern bool pfo_list_look_up(const PfoIndex *index, uint64 id, PfoListed *listed);

/* Whether a page with this owner and place is listed now. */
extern bool pfo_page_is_listed(const PfoIndex *index, uint64 owner, uint64 place);

/*
 * For a reader that met another stamp than it expected. Returns if the page has
 * been freed since the reader's cut; anything else is corruption.
 */
extern void pfo_expect_freed(const PfoIndex *index, BlockNumber block, uint64 owner,
							 uint64 place);

/* The part of the manifest that is in a stream. */
typedef struct PfoStoredManifest
{
	PfoList manifest;
	List *blocks;
} PfoStoredManifest;

/* Reads it from its pages, into the current context. NULL if they have been reused. */
extern PfoStoredManifest *pfo_manifest_open(const PfoIndex *index, const PfoMeta *meta);

/* The same through the cache. It is empty if the metapage names no stream. */
extern const PfoStoredManifest *pfo_manifest_stored(const PfoIndex *index,
													const PfoMeta *meta);

/*
 * Returns a new array: the manifest with the changes, which are in order of id too. A
 * change adds a snapshot, replaces the one with its id or, if it has no entries, removes
 * that.
 */
extern PfoList pfo_manifest_apply(PfoList manifest, PfoList changes);

#endif
