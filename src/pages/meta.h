/*
 * The metapage. One copy of it is a cut: a list of snapshots, and the stretch
 * of journal that holds every other entry.
 */
#ifndef PFO_PAGES_META_H
#define PFO_PAGES_META_H

#include "access/generic_xlog.h"

#include "pages/page.h"

/* Writes a metapage and an empty journal into an empty fork. */
extern void pfo_meta_create(const PfoIndex *index, ForkNumber fork, const PfoMeta *shape);

extern void pfo_meta_read(const PfoIndex *index, PfoMeta *meta);

/* A change under the metapage's lock. More pages may be added to its WAL record. */
typedef struct PfoMetaChange
{
	Buffer buffer;
	GenericXLogState *record;
	Page page;
	PfoMeta *meta;
} PfoMetaChange;

extern PfoMetaChange pfo_meta_change(const PfoIndex *index);
extern void pfo_meta_commit(PfoMetaChange *change);

/* NULL if there is no such snapshot. */
extern PfoListed *pfo_meta_snapshot(PfoMeta *meta, uint64 id);

/* Whether a page with this owner and place is in use. Once it is not, it stays so. */
extern bool pfo_meta_lists(PfoMeta *meta, uint64 owner, uint64 place);

/*
 * For a reader that met another stamp than it expected. Returns if the page has
 * been freed since the reader's cut; anything else is corruption.
 */
extern void pfo_meta_expect_freed(const PfoIndex *index, BlockNumber block, uint64 owner,
								  uint64 place);

#endif
