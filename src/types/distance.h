/*
 * Exact distances between two vectors of one kind, dense or sparse.
 */
#ifndef PFO_TYPES_DISTANCE_H
#define PFO_TYPES_DISTANCE_H

#include <math.h>

#include "core/kernels/kernels.h"
#include "core/vector.h"

static inline double
pfo_cosine_distance(PfoCosineTerms terms)
{
	/* The root of a rounded square is exact, so identical vectors give exactly 0. */
	double norms = sqrt(terms.left * terms.right);

	if (!(norms > 0 && norms < INFINITY))
		return NAN;

	double distance = 1 - terms.dot / norms;

	return Max(0, Min(distance, 2));
}

/* What the metric's operator returns. Vectors of different sizes are an error. */
extern double pfo_exact_distance(PfoMetric metric, const PfoVector *a,
								 const PfoVector *b);

#endif
