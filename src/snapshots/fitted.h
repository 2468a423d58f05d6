/*
 * Fitted snapshots: buckets fitted to their entries, under a directory that is
 * built in the same way from the buckets' means.
 */
#ifndef PFO_SNAPSHOTS_FITTED_H
#define PFO_SNAPSHOTS_FITTED_H

#include <math.h>

#include "snapshots/entry_set.h"

extern void *pfo_fitted_begin(PfoWriter *writer);
extern void pfo_fitted_add(void *state, const PfoEntry *entry, uint32 group);
extern void pfo_fitted_finish(void *state);
extern bool pfo_fitted_read_sketch(PfoSectionReader *reader, const PfoEncoding *encoding,
								   uint32 row, PfoEntry *entry);
extern bool pfo_fitted_check(const PfoIndex *index, const PfoEncoding *encoding,
							 PfoSnapshot *snapshot);

#define PFO_CELLS_MAX 64

/* Cells that divide "fill" sets' worth of entries, of which this set is a sample. */
extern PfoKmeans *pfo_fitted_train_split(const PfoEntrySet *set, double fill,
										 PfoRandom *random);

/* Fits the entries, writes them as one snapshot, and frees the set. */
extern void pfo_fitted_write(PfoWriter *writer, PfoEntrySet *set);

/*
 * A bitmap of the rows that are the first of their buckets, or NULL if the pages have
 * been reused.
 */
extern uint64 *pfo_fitted_bucket_starts(const PfoIndex *index,
										const PfoEncoding *encoding,
										PfoSnapshot *snapshot);

/*
 * Where the spans of a level's nodes start in their section. Each node's span is its
 * first row, and the next span ends it. Snapshots of version 1 have none.
 */
extern uint64 pfo_fitted_spans_at(const PfoCodec *codec, const PfoSnapshotHeader *header,
								  int level);

/* How much of a bucket's squared radius counts against it. */
#define PFO_RADIUS_SHARE 0.35

static inline size_t
pfo_node_size(const PfoCodec *codec)
{
	return sizeof(PfoNode) + pfo_sketch_size(codec->padded, PFO_MEAN_BITS);
}

static inline const PfoSketch *
pfo_node_mean(const PfoNode *node)
{
	return (const PfoSketch *) (node + 1);
}

static inline bool
pfo_node_valid(const PfoCodec *codec, const PfoNode *node)
{
	return node->count >= 1 && node->count <= PFO_BATCH_MAX && node->codes % 8 == 0 &&
		   node->spread.radius >= 0 && node->spread.blur >= 0 &&
		   pfo_sketch_valid(codec, pfo_node_mean(node));
}

/*
 * A bucket's score is the key of its mean, less this. Under an inner product,
 * the best member of a wide bucket lies well beyond the mean. Otherwise a score
 * below 0 says that the query is within the sketches' own error of the bucket.
 */
static inline double
pfo_node_discount(const PfoCodec *codec, PfoSpread spread)
{
	double radius = spread.radius;
	double blur = spread.blur;

	if (codec->metric == PFO_IP)
		return 3 * (radius + blur) / sqrt(codec->padded);
	return 2 * blur * blur - PFO_RADIUS_SHARE * radius * radius;
}

#endif
