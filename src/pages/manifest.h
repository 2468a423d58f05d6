/*
 * Reads the manifest: the list of an index's snapshots. A short one lies in the metapage.
 * A long one is a stream, and the metapage holds the changes made since that was written.
 */
#ifndef PFO_PAGES_MANIFEST_H
#define PFO_PAGES_MANIFEST_H

#include "nodes/pg_list.h"

#include "pages/meta.h"

/*
 * Takes a cut: reads the metapage, and returns the manifest that goes with it. That is
 * valid until "meta" is overwritten or the current memory context is reset.
 */
extern PfoManifest pfo_manifest_read(const PfoIndex *index, PfoMeta *meta);

/* NULL if there is no such snapshot. */
static inline const PfoStreamInfo *
pfo_manifest_find(const PfoManifest *manifest, uint64 id)
{
	return pfo_stream_infos_find(manifest->snapshots, manifest->count, id);
}

/* Entries that are not dead. */
extern uint64 pfo_manifest_entries(const PfoManifest *manifest);

extern uint64 pfo_manifest_pages(const PfoManifest *manifest);

/* All the pages that a cut names: the metapage, the journal and every stream. */
extern uint64 pfo_pages_in_use(const PfoMeta *meta, const PfoManifest *manifest);

/* Whether a snapshot is listed now. If so, fills "listed". It keeps no memory. */
extern bool pfo_manifest_look_up(const PfoIndex *index, uint64 id, PfoStreamInfo *listed);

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
	PfoManifest manifest;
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
extern PfoManifest pfo_manifest_apply(PfoManifest manifest, PfoManifest changes);

#endif
