/*
 * Sparse sketches and estimates. Nothing here depends on the number of
 * dimensions, only on that of non-zeros.
 */
#include "core/sparse.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/assert.h"
#include "core/kernels/kernels.h"
#include "core/memory.h"

#define LEVEL_MAX 255.0

/*
 * What a sketch leaves out is at most sqrt(PFO_MAX_NONZEROS) = 126.5 times as long as its
 * heaviest weight, and a byte covers up to (255 / 22)^2 = 134.3 times.
 */
#define REST_LEVELS 22.0

/* A scale keeps 7 bits of a double's fraction, and its exponents from -256 to 255. */
#define SCALE_SHIFT 45
#define SCALE_BIAS ((1023 - 256) << 7)

static inline double
scale_of(const PfoSparseSketch *sketch)
{
	uint64_t bits = (uint64_t) ((sketch->scale[0] | sketch->scale[1] << 8) + SCALE_BIAS)
					<< SCALE_SHIFT;
	double scale;

	memcpy(&scale, &bits, sizeof(scale));
	return scale;
}

/* Rounds up, so that no weight exceeds the stored scale. */
static void
set_scale(PfoSparseSketch *sketch, double scale)
{
	uint64_t bits;

	memcpy(&bits, &scale, sizeof(bits));
	bits = ((bits - 1) >> SCALE_SHIFT) + 1 - SCALE_BIAS;
	sketch->scale[0] = (uint8_t) bits;
	sketch->scale[1] = (uint8_t) (bits >> 8);
}

/* Lists a vector's non-zeros, and returns how many there are. */
static int
list_terms(const PfoVector *vector, PfoTerm *terms)
{
	int count = 0;

	for (int i = 0; i < vector->count; i++)
		if (vector->values[i] != 0)
			terms[count++] =
				(PfoTerm){2 * (uint32_t) vector->indices[i] + (vector->values[i] < 0),
						  fabsf(vector->values[i])};
	return count;
}

static int
heaviest_first(const void *a, const void *b)
{
	const PfoTerm *left = a;
	const PfoTerm *right = b;

	if (left->weight != right->weight)
		return left->weight > right->weight ? -1 : 1;
	return left->term < right->term ? -1 : 1;
}

static double
length_of(const PfoVector *vector)
{
	return sqrt(pfo_kernels->exact_dot(vector->values, vector->values, vector->count));
}

size_t
pfo_sparse_sketch_heaviest(const PfoVector *vector, double length, int most,
						   PfoSparseSketch *sketch)
{
	PfoTerm *terms = pfo_alloc((vector->count + 1) * sizeof(PfoTerm));
	int count = list_terms(vector, terms);
	int kept = count < most ? count : most;
	double rest = 0;

	PFO_ASSERT(length > 0 && most <= PFO_SPARSE_SKETCH_MAX);
	qsort(terms, count, sizeof(PfoTerm), heaviest_first);
	memset(sketch, 0, sizeof(PfoSparseSketch));
	if (count > 0)
		set_scale(sketch, terms[0].weight / length);
	for (int i = 0; i < count; i++)
	{
		double share = terms[i].weight / (length * scale_of(sketch));

		if (i < kept)
		{
			memcpy(sketch->items[i].term, &terms[i].term, sizeof(terms[i].term));
			sketch->items[i].level = (uint8_t) (sqrt(fmin(share, 1)) * LEVEL_MAX + 0.5);
		}
		else
			rest += share * share;
	}
	sketch->rest = (uint8_t) fmin(ceil(sqrt(sqrt(rest)) * REST_LEVELS), UINT8_MAX);
	pfo_free(terms);
	return PFO_SPARSE_SKETCH_SIZE(kept);
}

size_t
pfo_sparse_sketch(const PfoVector *vector, PfoMetric metric, PfoSparseSketch *sketch)
{
	double length = metric == PFO_COSINE ? length_of(vector) : 1;

	if (length == 0)
		return 0;
	return pfo_sparse_sketch_heaviest(vector, length, PFO_SPARSE_SKETCH_MAX, sketch);
}

double
pfo_sparse_unit(const PfoSparseSketch *sketch)
{
	return scale_of(sketch) / (LEVEL_MAX * LEVEL_MAX);
}

PfoTerm
pfo_sparse_term(const PfoSparseSketch *sketch, int place)
{
	const PfoSparseItem *item = &sketch->items[place];
	double weight =
		scale_of(sketch) * item->level * item->level / (LEVEL_MAX * LEVEL_MAX);

	return (PfoTerm){pfo_sparse_item_term(item), (float) fmin(weight, FLT_MAX)};
}

/* Brings the listed terms to length 1 and makes their table. */
static void
finish(PfoSparseQuery *query, PfoMetric metric)
{
	size_t places = 64;
	double squared = 0;

	/* Most lookups miss, and a table that is nearly empty lets them miss at once. */
	for (query->shift = 26; places < 8 * (size_t) query->count; query->shift--)
		places *= 2;
	query->table =
		memset(pfo_alloc(places * sizeof(PfoTerm)), 0xff, places * sizeof(PfoTerm));
	for (int i = 0; i < query->count; i++)
		squared += (double) query->terms[i].weight * query->terms[i].weight;
	query->metric = metric;
	query->length = sqrt(squared);
	for (int i = 0; i < query->count; i++)
	{
		if (query->length > 0)
			query->terms[i].weight = (float) (query->terms[i].weight / query->length);
		*pfo_sparse_query_find(query, query->terms[i].term) = query->terms[i];
	}
}

void
pfo_sparse_query_from_vector(PfoSparseQuery *query, PfoMetric metric,
							 const PfoVector *vector)
{
	query->terms = pfo_alloc((vector->count + 1) * sizeof(PfoTerm));
	query->count = list_terms(vector, query->terms);
	finish(query, metric);
}

void
pfo_sparse_query_from_sketch(PfoSparseQuery *query, PfoMetric metric,
							 const PfoSparseSketch *sketch, size_t size)
{
	query->count = pfo_sparse_count(size);
	query->terms = pfo_alloc((query->count + 1) * sizeof(PfoTerm));
	for (int i = 0; i < query->count; i++)
	{
		const PfoSparseItem *item = &sketch->items[i];

		query->terms[i] =
			(PfoTerm){pfo_sparse_item_term(item), (float) (item->level * item->level)};
	}
	finish(query, metric);
}

double
pfo_sparse_query_key(const PfoSparseQuery *query, double distance)
{
	return query->metric == PFO_COSINE ? distance - 1 : distance / query->length;
}

/* A row that shares no coordinate with the query gets a bound of exactly 0. */
PfoEstimate
pfo_sparse_query_estimate(const PfoSparseQuery *query, const PfoSparseSketch *sketch,
						  size_t size, double deviations)
{
	double scale = scale_of(sketch);
	double unit = scale / (LEVEL_MAX * LEVEL_MAX);
	double rest = scale * sketch->rest * sketch->rest / (REST_LEVELS * REST_LEVELS);
	double product = 0;
	double rounding = 0;
	PfoEstimate estimate;

	for (int i = 0, count = pfo_sparse_count(size); i < count; i++)
	{
		const PfoSparseItem *item = &sketch->items[i];
		const PfoTerm *found = pfo_sparse_query_find(query, pfo_sparse_item_term(item));

		if (found->term == PFO_NO_TERM)
			continue;
		product += (found->term == pfo_sparse_item_term(item) ? 1.0 : -1.0) *
				   found->weight * item->level * item->level;

		/*
		 * Half a level is level + 1/4 units. The rest is for single precision, in which
		 * a query's lightest weights may even have become 0.
		 */
		rounding +=
			found->weight * (item->level + 0.5) + FLT_TRUE_MIN * LEVEL_MAX * LEVEL_MAX;
	}
	estimate.key = -product * unit;
	estimate.bound =
		estimate.key - rounding * unit - fmin(1, PFO_REST_SHARE * deviations) * rest;
	return estimate;
}
