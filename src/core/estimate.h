/*
 * Searches rank by keys, and not by the operator's distance. A key grows with that
 * distance and is cheaper to estimate: it is the squared distance between two points, or
 * their negative inner product.
 */
#ifndef PFO_CORE_ESTIMATE_H
#define PFO_CORE_ESTIMATE_H

typedef struct PfoEstimate
{
	double key;
	double bound; /* a lower bound, which the true key is very unlikely to be under */
} PfoEstimate;

#endif
