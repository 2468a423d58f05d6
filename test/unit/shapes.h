/*
 * Shapes of forests for the tests: the paper's, and the corners of what is legal.
 */
#ifndef PFO_UNIT_SHAPES_H
#define PFO_UNIT_SHAPES_H

#include "check.h"
#include "core/lsh.h"

/* The fields are L, C, m, t, log2(l) and M. */
static const PfoLshShape paper_shape = {10, 4, 4, 4, 7, 32};

static const PfoLshShape odd_shapes[] = {{1, 0, 0, 1, 1, 1},	 {1, 0, 0, 1, 1, 32},
										 {3, 2, 1, 2, 3, 9},	 {2, 8, 8, 1, 10, 9},
										 {64, 1, 0, 3, 10, 32},	 {2, 8, 2, 5, 2, 31},
										 {2, 0, 3, 1024, 4, 12}, {10, 4, 4, 4, 7, 32}};

static inline uint64_t
random_address(const PfoLshShape *shape)
{
	return pfo_random_next(&generator) >> (64 - pfo_address_bits(shape));
}

#endif
