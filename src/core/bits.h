/*
 * Bit strings, under Hamming or Jaccard distance.
 *
 * A sketch is the bits themselves, in the codec's shuffled order and in whole words, so
 * a key is the exact distance. Buckets are fitted to the points of core/fold.h.
 */
#ifndef PFO_CORE_BITS_H
#define PFO_CORE_BITS_H

#include "core/fold.h"
#include "core/query.h"

static inline size_t
pfo_bits_size(int dims)
{
	return (size_t) pfo_padded(dims) / 8;
}

static inline int
pfo_bits_padded(int dims)
{
	return dims < PFO_FOLD_MAX ? pfo_padded(dims) : PFO_FOLD_MAX;
}

/* Sketches a vector whose values are all 0 or 1. */
extern void pfo_bits_sketch(const PfoCodec *codec, const PfoVector *vector,
							uint8_t *sketch);

typedef struct PfoBitQuery
{
	PfoQuery point; /* first, as the directory is searched with it */
	uint8_t *bits;
	uint32_t ones;
} PfoBitQuery;

extern void pfo_bit_query(PfoBitQuery *query, const PfoCodec *codec,
						  const uint8_t *sketch);

/* The distances to sketches that follow one another, PFO_BATCH_MAX of them at most. */
extern void pfo_bit_distances(const PfoBitQuery *query, const uint8_t *sketches,
							  int count, double *distances);

#endif
