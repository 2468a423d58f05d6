/*
 * Changes the manifest. Each call is atomic, and any number of processes may call at
 * once, but for those of one parallel group, whose locks do not conflict. The caller
 * holds the lock of each snapshot that it removes or updates, and no buffer.
 */
#ifndef PFO_PAGES_MANIFEST_WRITER_H
#define PFO_PAGES_MANIFEST_WRITER_H

#include "pages/manifest.h"
#include "pages/stream_writer.h"

/* One atomic change, like LevelDB's VersionEdit. Zero all that is not needed. */
typedef struct PfoManifestEdit
{
	const PfoStreamInfo *removed; /* only their ids matter */
	uint32 removed_count;

	/*
	 * Any with no entries is passed over. They count as vacuumed as far as all of the
	 * removed ones were, so their entries must come from those or else be new.
	 */
	const PfoStreamInfo *added;
	uint32 added_count;

	PfoSeries *series; /* to end: none of its other streams will be listed */
	PfoMetaEdit edit;  /* another change to the metapage, in the same WAL record */
	const void *argument;
	bool rewrite; /* the manifest's stream, however few the changes */
} PfoManifestEdit;

/* The caller then unlocks the removed snapshots, and offers their pages. */
extern void pfo_manifest_edit(const PfoIndex *index, const PfoManifestEdit *edit);

/* Replaces what the manifest says of a snapshot. Look that up after taking its lock. */
extern void pfo_manifest_update(const PfoIndex *index, const PfoStreamInfo *listed);

#endif
