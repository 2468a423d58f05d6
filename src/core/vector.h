/*
 * This folder is pfo's arithmetic on vectors. It includes no server header, so that it
 * can be tested and timed alone.
 *
 *   rotation, sketch   a random rotation, and scalar quantisation to 4 or 8 bits
 *   rabitq, query      1-bit RaBitQ codes, and estimates from codes and sketches
 *   kmeans, fit        the k-means that makes an IVF index's buckets
 *   lsh, hash_tree     the paper's LSH and hash trees, searched by multiprobe
 *   sparse, postings   sketches of sparse vectors, and their inverted lists
 *   kernels            the SIMD loops, chosen for the CPU at load
 *
 * This header has a vector as the index sees it, whatever SQL type it came from, and the
 * metrics that it can be indexed under.
 */
#ifndef PFO_CORE_VECTOR_H
#define PFO_CORE_VECTOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PFO_MAX_DIMS 16000	   /* of a dense vector */
#define PFO_MAX_BITS 64000	   /* of a bit string, which is a dense vector of 0 and 1 */
#define PFO_MAX_NONZEROS 16000 /* of a sparse vector */
#define PFO_MAX_SPARSE_DIMS 1000000000 /* of a sparse vector */

/* The numbers are stored in the metapage. */
typedef enum PfoMetric
{
	PFO_COSINE = 1,
	PFO_L2 = 2,
	PFO_IP = 3,
	PFO_HAMMING = 4,
	PFO_JACCARD = 5,
	PFO_L1 = 6
} PfoMetric;

#define PFO_LAST_METRIC PFO_L1

static inline bool
pfo_metric_is_of_bits(PfoMetric metric)
{
	return metric == PFO_HAMMING || metric == PFO_JACCARD;
}

typedef struct PfoVector
{
	int32_t dims;
	int32_t count;			/* of values: for a dense one, dims times its parts */
	const int32_t *indices; /* ascending from 0; NULL for a dense vector */
	const float *values;	/* all finite */
} PfoVector;

/*
 * How many vectors a value holds. One of an array type has any number of dense vectors,
 * its parts, which lie end to end. None of them is a zero vector.
 */
static inline int
pfo_parts(const PfoVector *vector)
{
	if (vector->indices)
		return 1;
	return vector->count > 0 ? vector->count / vector->dims : 0;
}

static inline PfoVector
pfo_part(const PfoVector *dense, int number)
{
	return (PfoVector){dense->dims, dense->dims, NULL,
					   dense->values + (size_t) number * dense->dims};
}

#endif
