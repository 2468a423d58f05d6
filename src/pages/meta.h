/*
 * The metapage. One copy of it is a cut, which is a consistent view of the index: a
 * manifest, and the stretch of journal that holds every other entry.
 */
#ifndef PFO_PAGES_META_H
#define PFO_PAGES_META_H

#include "access/generic_xlog.h"

#include "pages/page.h"

extern uint64 pfo_new_nonce(void);

/* Writes a metapage and an empty journal into an empty fork. */
extern void pfo_meta_create(const PfoIndex *index, ForkNumber fork, const PfoMeta *shape);

/* A metapage of format 1 is read as format 2, and its next change stores it so. */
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

typedef void (*PfoMetaEdit)(PfoMeta *meta, const void *argument);

/* False if the metapage alone shows that an id, or an edition, is not in use. */
extern bool pfo_meta_may_list(const PfoMeta *meta, uint64 id);

/* Arrays in order of id. The search returns NULL if there is no such id. */
extern void pfo_stream_infos_sort(PfoStreamInfo *array, uint32 count);
extern bool pfo_stream_infos_sound(const PfoStreamInfo *array, uint32 count,
								   bool removals);
extern const PfoStreamInfo *pfo_stream_infos_find(const PfoStreamInfo *array,
												  uint32 count, uint64 id);

#endif
