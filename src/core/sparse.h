/*
 * Sketches of sparse vectors, and the queries that read them. A sketch lists a vector's
 * heaviest coordinates, heaviest first, with 8-bit weights. The vector is in the inverted
 * lists of the first L of these terms.
 */
#ifndef PFO_CORE_SPARSE_H
#define PFO_CORE_SPARSE_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "core/estimate.h"
#include "core/vector.h"

#define PFO_SPARSE_SKETCH_MAX 512

/*
 * A bound allows for this share of the length that a sketch left out to agree with the
 * query, for each standard deviation that it is asked for.
 */
#define PFO_REST_SHARE 0.15

#define PFO_NO_TERM UINT32_MAX

/*
 * Stored. A term always takes four bytes, so that a sketch costs the same at any number
 * of dimensions. Its weight is scale * (level / 255)^2: the square keeps light ones
 * apart.
 */
typedef struct PfoSparseItem
{
	uint8_t term[4];
	uint8_t level;
} PfoSparseItem;

/* Stored, at any alignment. Its size tells how many items it has. */
typedef struct PfoSparseSketch
{
	uint8_t scale[2]; /* at least the heaviest weight; see scale_of() */
	uint8_t rest;	  /* what is left out has a length of at most scale * (rest / 22)^2 */
	PfoSparseItem items[];
} PfoSparseSketch;

#define PFO_SPARSE_SKETCH_SIZE(count)                                                    \
	(sizeof(PfoSparseSketch) + sizeof(PfoSparseItem) * (count))
#define PFO_SPARSE_SKETCH_BYTES PFO_SPARSE_SKETCH_SIZE(PFO_SPARSE_SKETCH_MAX)

static inline int
pfo_sparse_count(size_t size)
{
	return (int) ((size - sizeof(PfoSparseSketch)) / sizeof(PfoSparseItem));
}

typedef struct PfoTerm
{
	uint32_t term; /* twice the coordinate, plus 1 if its value is negative */
	float weight;  /* positive */
} PfoTerm;

/* Returns its size, or 0 if the vector has no direction, which only matters to cosine. */
extern size_t pfo_sparse_sketch(const PfoVector *vector, PfoMetric metric,
								PfoSparseSketch *sketch);

/* Sketches the "most" heaviest coordinates of the vector divided by "length". */
extern size_t pfo_sparse_sketch_heaviest(const PfoVector *vector, double length, int most,
										 PfoSparseSketch *sketch);

/* Any bytes of such a size are safe to read as a sketch. */
static inline bool
pfo_sparse_sketch_valid(size_t size)
{
	return size >= sizeof(PfoSparseSketch) && size <= PFO_SPARSE_SKETCH_BYTES &&
		   size == PFO_SPARSE_SKETCH_SIZE(pfo_sparse_count(size));
}

extern PfoTerm pfo_sparse_term(const PfoSparseSketch *sketch, int place);

/*
 * The weight of an item whose level is 1. Any other weighs its squared level times this.
 */
extern double pfo_sparse_unit(const PfoSparseSketch *sketch);

static inline uint32_t
pfo_sparse_item_term(const PfoSparseItem *item)
{
	uint32_t term;

	memcpy(&term, item->term, sizeof(term));
	return term;
}

/* A query of length 1. Its keys are negative inner products. */
typedef struct PfoSparseQuery
{
	PfoMetric metric;
	double length;	   /* of the vector */
	double own_length; /* under the metric; see sparse_lengths.h */
	int count;
	PfoTerm *terms;
	int shift;		/* from a hash to a place in the table */
	PfoTerm *table; /* by coordinate */
} PfoSparseQuery;

/* Where a term's coordinate is in the query's table, or the gap where it would be. */
static inline PfoTerm *
pfo_sparse_query_find(const PfoSparseQuery *query, uint32_t term)
{
	uint32_t mask = UINT32_MAX >> query->shift;
	uint32_t place = (term >> 1) * UINT32_C(0x9e3779b1) >> query->shift;

	while (query->table[place].term != PFO_NO_TERM &&
		   (query->table[place].term ^ term) > 1)
		place = (place + 1) & mask;
	return &query->table[place];
}

extern void pfo_sparse_query_from_vector(PfoSparseQuery *query, PfoMetric metric,
										 const PfoVector *vector);
extern void pfo_sparse_query_from_sketch(PfoSparseQuery *query, PfoMetric metric,
										 const PfoSparseSketch *sketch, size_t size);
extern double pfo_sparse_query_key(const PfoSparseQuery *query, double distance);
extern PfoEstimate pfo_sparse_query_estimate(const PfoSparseQuery *query,
											 const PfoSparseSketch *sketch, size_t size,
											 double deviations);

#endif
