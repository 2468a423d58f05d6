/*
 * A fast lower bound on L1 distance. Two sketches of 8 bits that have the same scale are
 * compared by summing the differences of their bytes, so sketches are limited to a few
 * scales.
 */
#ifndef PFO_CORE_BYTE_L1_H
#define PFO_CORE_BYTE_L1_H

#include "core/query.h"

/*
 * Quantises a sketch's point again, at a scale that is rounded up to one of four in each
 * doubling.
 */
extern void pfo_sketch_at_shared_scale(const float *point, int padded, PfoSketch *sketch);

/*
 * Sets "least" to a lower bound on the L1 distance from the query to what a sketch
 * decodes to, without the padding. False if the scale is far too fine for the query, or
 * if the query has met too many scales.
 */
extern bool pfo_byte_l1_bound(PfoQuery *query, int dims, const PfoSketch *sketch,
							  double *least);

#endif
