/*
 * Reads a fitted snapshot for one search: its centroids, its 1-bit codes and its
 * sketches. Each function loses the source if the snapshot's pages have been reused.
 */
#ifndef PFO_SEARCH_SOURCES_IVF_READER_H
#define PFO_SEARCH_SOURCES_IVF_READER_H

#include "search/sources/snapshot.h"
#include "snapshots/fitted.h"

typedef struct PfoIvfReader
{
	PfoSnapshotSource base;
	bool spent; /* it has handed in all its matches */
} PfoIvfReader;

/* A bucket, or a node above the buckets, whose centroid has been ranked. */
typedef struct PfoRankedNode
{
	PfoIvfReader *reader;
	PfoIvfNode node;
	PfoFrame frame;
	double key; /* of its centroid */
} PfoRankedNode;

extern PfoIvfReader *pfo_ivf_reader(PfoCursor *cursor, PfoViewed *viewed);

extern bool pfo_rank_node(PfoCursor *cursor, PfoIvfReader *reader, int level,
						  uint32 number, PfoRankedNode *ranked);

/* A node that is about to be opened. Its members are items of that level. */
typedef struct PfoOpening
{
	const PfoRankedNode *ranked;
	int level;
	int live;						 /* members that match, or have a match under them */
	uint64 mask[PFO_BATCH_MAX / 64]; /* a bit for each of those, unless all are live */
} PfoOpening;

extern PfoOpening pfo_opening(PfoCursor *cursor, int level, const PfoRankedNode *ranked);

/* Starts reading a bucket from disk, with its sketches and TIDs if they are asked for. */
extern void pfo_bucket_prefetch(const PfoCursor *cursor, const PfoOpening *opening,
								bool sketches);

/*
 * In a large index each page also misses the TLB. This asks for the first lines of up to
 * so many buckets back to back, so that those misses overlap.
 */
#define PFO_TOUCHED 8
extern void pfo_openings_touch(const PfoCursor *cursor, const PfoOpening *openings,
							   int count);

/* Starts loading what opening a node reads into the CPU's cache. */
extern void pfo_opening_warm(const PfoCursor *cursor, const PfoOpening *opening);

/*
 * Adds the bounds of the live members to a pool. NULL if there are none, or if lost.
 * Meanwhile it does the same as pfo_opening_warm() for the next one, unless that is NULL.
 */
extern const PfoBatch *pfo_open_node(PfoCursor *cursor, const PfoOpening *opening,
									 const PfoOpening *next, PfoPool *pool, uint32 tag);

/* Hands in every match with its fine bound, which leaves the reader spent. */
extern void pfo_offer_matches(PfoCursor *cursor, PfoIvfReader *reader);

#endif
