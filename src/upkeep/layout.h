/*
 * Where in the file the pages of one cut lie, on either side of the size that the file
 * could shrink to.
 */
#ifndef PFO_UPKEEP_LAYOUT_H
#define PFO_UPKEEP_LAYOUT_H

#include "pages/manifest.h"

/* Where the pages of a stream, or of the journal, lie against a limit. */
typedef struct PfoFootprint
{
	BlockNumber limit;
	BlockNumber end; /* just after the last */
	uint32 below;	 /* pages under the limit */
} PfoFootprint;

typedef struct PfoLayout
{
	PfoMeta meta;
	PfoManifest manifest;
	PfoFootprint whole;
	PfoFootprint journal;
	PfoFootprint stored_manifest;
	PfoFootprint *snapshots; /* in the order of the manifest */
} PfoLayout;

/* Takes a cut. The result is in the current memory context. */
extern PfoLayout *pfo_layout_read(const PfoIndex *index);

/* Adds the pages of a listed stream to a span. False if they have been reused. */
extern bool pfo_footprint_add_stream(const PfoIndex *index, PfoFootprint *footprint,
									 const PfoStreamInfo *listed);

#endif
