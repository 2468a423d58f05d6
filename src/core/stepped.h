/*
 * L1 distances in bytes, between sketches of 8 bits that have the same scale.
 */
#ifndef PFO_CORE_STEPPED_H
#define PFO_CORE_STEPPED_H

#include "core/query.h"

/* Codes a sketch's point again, at one of four scales to each doubling. */
extern void pfo_sketch_in_steps(const float *point, int padded, PfoSketch *sketch);

/*
 * Finds no more than the L1 distance from the query to what a sketch decodes to, without
 * the padding. False if the scale is far too fine for the query, or if it has met too
 * many.
 */
extern bool pfo_stepped_l1(PfoQuery *query, int dims, const PfoSketch *sketch,
						   double *least);

#endif
