/*
 * Sketches and estimates for sparse vectors under Euclidean and L1 distance.
 *
 * With X and Q for the lengths of a row and the query under the metric, the keys are
 *
 *   Euclidean   (X^2 / 2 - <q, x>) / Q^2
 *   L1          (X / 2 - overlap) / Q
 *
 * where the overlap sums the lesser of the two weights of each term that both have.
 */
#include "core/sparse_lengths.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/assert.h"
#include "core/kernels/kernels.h"

/* A length is stored as the first 40 bits of a double, lowest byte first. */
#define LENGTH_BYTES ((int) sizeof(PfoSparseItem))
#define LENGTH_SHIFT (64 - 8 * LENGTH_BYTES)

/* Above that of any vector, and low enough for every key to stay finite. */
#define LENGTH_MAX 1e44

#define SHORTNESS_MAX 1e38F

/* Covers operators that sum in single precision, as pgvector's do. */
#define ROUNDING 1e-6

static double
length_under(PfoMetric metric, const PfoVector *vector)
{
	double sum = 0;

	PFO_ASSERT(metric == PFO_L2 || metric == PFO_L1);
	if (metric == PFO_L2)
		return sqrt(
			pfo_kernels->exact_dot(vector->values, vector->values, vector->count));
	for (int i = 0; i < vector->count; i++)
		sum += fabsf(vector->values[i]);
	return sum;
}

static double
stored_length(const uint8_t *sketch)
{
	uint64_t bits = 0;
	double length;

	for (int i = 0; i < LENGTH_BYTES; i++)
		bits |= (uint64_t) sketch[i] << (LENGTH_SHIFT + 8 * i);
	memcpy(&length, &bits, sizeof(length));
	return length;
}

static const PfoSparseSketch *
terms_of(const void *sketch)
{
	return (const PfoSparseSketch *) ((const uint8_t *) sketch + LENGTH_BYTES);
}

size_t
pfo_length_sketch(const PfoVector *vector, PfoMetric metric, void *sketch)
{
	double length = length_under(metric, vector);
	uint8_t *bytes = sketch;
	uint64_t bits;

	memcpy(&bits, &length, sizeof(bits));
	for (int i = 0; i < LENGTH_BYTES; i++)
		bytes[i] = (uint8_t) (bits >> (LENGTH_SHIFT + 8 * i));
	return LENGTH_BYTES +
		   pfo_sparse_sketch_heaviest(vector, 1, PFO_SPARSE_SKETCH_MAX - 1,
									  (PfoSparseSketch *) (bytes + LENGTH_BYTES));
}

bool
pfo_length_sketch_valid(const void *sketch, size_t size)
{
	return pfo_sparse_sketch_valid(size) && pfo_sparse_count(size) > 0 &&
		   stored_length(sketch) >= 0 && stored_length(sketch) <= LENGTH_MAX;
}

int
pfo_length_terms(const void *sketch, size_t size, int most, PfoTerm *terms)
{
	int own = pfo_sparse_count(size) - 1;
	int count = own < most ? own : most - 1;
	double squared = 0;
	double scale;

	PFO_ASSERT(most >= 1);
	for (int i = 0; i < own; i++)
	{
		PfoTerm term = pfo_sparse_term(terms_of(sketch), i);

		squared += (double) term.weight * term.weight;
		if (i < count)
			terms[i] = term;
	}
	scale = squared > 0 ? 1 / sqrt(squared) : 0;
	for (int i = 0; i < count; i++)
		terms[i].weight = (float) (terms[i].weight * scale);
	terms[count] =
		(PfoTerm){PFO_SHORTNESS_TERM,
				  (float) (1 / fmax(stored_length(sketch), 1.0 / SHORTNESS_MAX))};
	return count + 1;
}

void
pfo_length_query_from_vector(PfoSparseQuery *query, PfoMetric metric,
							 const PfoVector *vector)
{
	pfo_sparse_query_from_vector(query, metric, vector);
	query->own_length = length_under(metric, vector);
}

void
pfo_length_query_from_sketch(PfoSparseQuery *query, PfoMetric metric, const void *sketch,
							 size_t size)
{
	pfo_sparse_query_from_sketch(query, metric, terms_of(sketch), size - LENGTH_BYTES);
	query->length *= pfo_sparse_unit(terms_of(sketch));
	query->own_length = stored_length(sketch);
}

/* What a length or a distance adds to a key. */
static double
half_of(const PfoSparseQuery *query, double length)
{
	double share = query->own_length > 0 ? length / query->own_length : length;

	return (query->metric == PFO_L2 ? share * share : share) / 2;
}

double
pfo_length_query_key(const PfoSparseQuery *query, double distance)
{
	return half_of(query, distance) - half_of(query, query->own_length);
}

static double
unshared_bound(const PfoSparseQuery *query, double length)
{
	return half_of(query, length) * (1 - ROUNDING) -
		   ROUNDING * half_of(query, query->own_length);
}

double
pfo_length_query_floor(const PfoSparseQuery *query, float shortness)
{
	return unshared_bound(query, shortness < SHORTNESS_MAX / 2 ? 1.0 / shortness : 0);
}

/* Estimates the overlap. It is returned negated, as keys grow with distance. */
static PfoEstimate
estimate_overlap(const PfoSparseQuery *query, const void *sketch, size_t size,
				 double deviations)
{
	const PfoSparseSketch *own = terms_of(sketch);
	double unit = pfo_sparse_unit(own);
	double overlap = 0;
	double most = 0;
	double listed = 0; /* no more than the weight of the sketch's terms */

	for (int i = 0, count = pfo_sparse_count(size) - 1; i < count; i++)
	{
		uint32_t term = pfo_sparse_item_term(&own->items[i]);
		const PfoTerm *found = pfo_sparse_query_find(query, term);
		double level = own->items[i].level;
		double wanted;

		listed += level * (level - 1);
		if (found->term != term)
			continue;
		wanted = ((double) found->weight + FLT_TRUE_MIN) * query->length;
		overlap += fmin(wanted, unit * level * level);
		most += fmin(wanted, unit * (level + 0.5) * (level + 0.5));
	}
	if (own->rest > 0)
		most += fmin(1, PFO_REST_SHARE * deviations) *
				fmax(0, fmin(stored_length(sketch) - unit * listed,
							 query->own_length - overlap));
	return (PfoEstimate){-overlap, -most};
}

PfoEstimate
pfo_length_query_estimate(const PfoSparseQuery *query, const void *sketch, size_t size,
						  double deviations)
{
	double length = stored_length(sketch);
	double scale = query->own_length > 0 ? 1 / query->own_length : 0;
	PfoEstimate shared = query->metric == PFO_L2
							 ? pfo_sparse_query_estimate(query, terms_of(sketch),
														 size - LENGTH_BYTES, deviations)
							 : estimate_overlap(query, sketch, size, deviations);

	return (PfoEstimate){half_of(query, length) + shared.key * scale,
						 unshared_bound(query, length) + shared.bound * scale};
}
