/*
 * The coarse quantizer of a fitted index's forest: up to 256 centroids, which take the
 * place of the paper's hash. An entry's key is the number of the nearest.
 */
#ifndef PFO_FOREST_CENTROIDS_H
#define PFO_FOREST_CENTROIDS_H

#include "entries/encoding.h"

#define PFO_FOREST_BUCKET_BITS 8

typedef struct PfoCentroids
{
	uint32 count;
	char *sketches; /* sketches of PFO_CENTROID_BITS, one after another */
} PfoCentroids;

static inline size_t
pfo_centroid_size(const PfoEncoding *encoding)
{
	return pfo_sketch_size(encoding->codec.padded, PFO_CENTROID_BITS);
}

/*
 * Takes up to "wanted" centroids from the snapshots. If those have too few, it fits them
 * to the cut's journal. There are none if that has no ranked entry either.
 */
extern PfoCentroids pfo_centroids_choose(const PfoIndex *index,
										 const PfoEncoding *encoding, const PfoMeta *meta,
										 uint32 wanted);

#endif
