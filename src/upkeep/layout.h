/*
 * Where in the file the pages of one cut lie, on either side of the size that the file
 * could shrink to.
 */
#ifndef PFO_UPKEEP_LAYOUT_H
#define PFO_UPKEEP_LAYOUT_H

#include "pages/list.h"

/* The pages of a stream, or of the journal. */
typedef struct PfoSpan
{
	BlockNumber limit;
	BlockNumber end; /* just after the last */
	uint32 below;	 /* pages under the limit */
} PfoSpan;

typedef struct PfoLayout
{
	PfoMeta meta;
	PfoList list;
	PfoSpan whole;
	PfoSpan journal;
	PfoSpan stored_list;
	PfoSpan *snapshots; /* in the order of the list */
} PfoLayout;

/* Takes a cut. The result is in the current memory context. */
extern PfoLayout *pfo_layout_read(const PfoIndex *index);

/* Adds the pages of a listed stream to a span. False if they have been reused. */
extern bool pfo_span_add_stream(const PfoIndex *index, PfoSpan *span,
								const PfoListed *listed);

#endif
