/*
 * Sparse vectors under a distance in which a row's own length counts: Euclidean or L1.
 *
 * A row is near if it shares heavy terms with the query, or if it is short. So it is in
 * the inverted lists of its terms, weighted by their share of its length, and in one more
 * list that holds all rows. Its weight there, its shortness, is the reciprocal of its
 * length.
 *
 * A key is 0 for a row as far from the query as the origin is, and -1/2 for the query.
 */
#ifndef PFO_CORE_SPARSE_LENGTHS_H
#define PFO_CORE_SPARSE_LENGTHS_H

#include "core/sparse.h"

/* Past the terms of all coordinates. */
#define PFO_SHORTNESS_TERM (2 * (uint32_t) PFO_MAX_SPARSE_DIMS)

/*
 * A sketch is the vector's length, in the room of one item, and then a PfoSparseSketch.
 * So pfo_sparse_count() counts its terms with that of shortness. Returns its size.
 */
extern size_t pfo_length_sketch(const PfoVector *vector, PfoMetric metric, void *sketch);
extern bool pfo_length_sketch_valid(const void *sketch, size_t size);

/* Lists up to "most" terms, the heaviest first and shortness last. Returns how many. */
extern int pfo_length_terms(const void *sketch, size_t size, int most, PfoTerm *terms);

extern void pfo_length_query_from_vector(PfoSparseQuery *query, PfoMetric metric,
										 const PfoVector *vector);
extern void pfo_length_query_from_sketch(PfoSparseQuery *query, PfoMetric metric,
										 const void *sketch, size_t size);
extern double pfo_length_query_key(const PfoSparseQuery *query, double distance);
extern PfoEstimate pfo_length_query_estimate(const PfoSparseQuery *query,
											 const void *sketch, size_t size,
											 double deviations);

/*
 * A lower bound on the key of any row that shares no term with the query, and whose
 * shortness is at most this.
 */
extern double pfo_length_query_floor(const PfoSparseQuery *query, float shortness);

#endif
