/*
 * Fitted snapshots are IVF indexes. k-means groups the entries into buckets, the inverted
 * lists, and each bucket stores its members' sketches and RaBitQ codes. The centroids are
 * grouped and coded in the same way, level upon level, so the coarse quantizer is a tree
 * with one root. That tree is the snapshot's directory.
 */
#ifndef PFO_SNAPSHOTS_FITTED_H
#define PFO_SNAPSHOTS_FITTED_H

#include <math.h>

#include "snapshots/entry_set.h"

/* The writing half of pfo_fitted_ops. */
extern void *pfo_fitted_begin(PfoWriter *writer);
extern void pfo_fitted_add(void *state, const PfoEntry *entry, uint32 group);
extern void pfo_fitted_finish(void *state);

/* The most ways in which entries that outgrow memory are split at once. */
#define PFO_CELLS_MAX 64

/*
 * Trains the centroids that split a large input into parts that fit in memory. "set" is a
 * sample of the input, and "fill" says how many full sets the input would make.
 */
extern PfoKmeans *pfo_fitted_train_split(const PfoEntrySet *set, double fill,
										 PfoRandom *random);

/* Fits the entries, writes them as one snapshot, and frees the set. */
extern void pfo_fitted_write(PfoWriter *writer, PfoEntrySet *set);

/*
 * The rows under a node are consecutive, and the section of spans has the first of them
 * for each node. This gives the offset there of a level's spans. Snapshots of format 1
 * have none.
 */
extern uint64 pfo_fitted_spans_at(const PfoCodec *codec, const PfoSnapshotHeader *header,
								  int level);

/*
 * Buckets are ranked by the squared distance to their centroids, plus this share of their
 * squared radius: of two that are equally far, the tighter comes first.
 */
#define PFO_RADIUS_SHARE 0.35

static inline size_t
pfo_ivf_node_size(const PfoCodec *codec)
{
	return sizeof(PfoIvfNode) + pfo_sketch_size(codec->padded, PFO_CENTROID_BITS);
}

static inline const PfoSketch *
pfo_ivf_node_centroid(const PfoIvfNode *node)
{
	return (const PfoSketch *) (node + 1);
}

static inline bool
pfo_ivf_node_valid(const PfoCodec *codec, const PfoIvfNode *node)
{
	return node->count >= 1 && node->count <= PFO_BATCH_MAX && node->codes % 8 == 0 &&
		   node->spread.radius >= 0 && node->spread.max_error >= 0 &&
		   pfo_sketch_valid(codec, pfo_ivf_node_centroid(node));
}

/*
 * Buckets are visited in order of the key of their centroid, less this. Under an inner
 * product, the best member of a wide bucket lies well beyond the centroid. Under the
 * other metrics a result below 0 says that the query is within the sketches' own error of
 * the bucket.
 */
static inline double
pfo_ivf_node_discount(const PfoCodec *codec, PfoSpread spread)
{
	double radius = spread.radius;
	double max_error = spread.max_error;

	if (codec->metric == PFO_IP)
		return 3 * (radius + max_error) / sqrt(codec->padded);
	return 2 * max_error * max_error - PFO_RADIUS_SHARE * radius * radius;
}

#endif
