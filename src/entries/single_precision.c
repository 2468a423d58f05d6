/*
 * pgvector sums the distances of vector and sparsevec in single precision. A search must
 * rank rows by what the operator returns, and where such a sum overflows or underflows
 * that is far from the true distance, which sketches estimate.
 *
 * Only a distance that comes out too small can mislead a search, whose bounds are lower
 * ones. That happens in three ways.
 *
 * - Rounding and underflow take a little from any sum. Keys or bounds are moved by
 *   that much.
 * - A row is "extreme": under cosine or inner product its distance can be anything. Its
 *   sketch claims so large an error that no code rules it out, and its bound is the
 *   least.
 * - The query is extreme. Then no key rules any row out, and the search ends as a sort.
 *
 * A sum of squared or absolute differences can only overflow upwards, so no vector is
 * extreme under Euclidean or L1 distance. Nor is any halfvec: its squares fit a float.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "utils/snapmgr.h"

#include "core/kernels/kernels.h"
#include "entries/encoding.h"
#include "types/identify.h"
#include "types/value.h"

/* The most terms in one sum: those of two sparse vectors that share no coordinate. */
#define TERMS_MAX (2.0 * PFO_MAX_NONZEROS)

/* Each product that is below FLT_MIN is rounded to a multiple of FLT_TRUE_MIN. */
#define UNDERFLOW_MAX (TERMS_MAX * FLT_TRUE_MIN)

/* From here up, that is within the ordinary rounding of a squared length. */
#define SQUARED_LENGTH_LEAST (UNDERFLOW_MAX / FLT_EPSILON)

/* No partial sum of the product of two vectors exceeds the product of their lengths. */
#define SQUARED_LENGTH_MOST (FLT_MAX / 2.0)

/* Finite, so that arithmetic on bounds stays so. It is below any key. */
#define LEAST_BOUND (-1e100)

static bool
is_extreme(PfoMetric metric, double squared_length)
{
	if (metric == PFO_L2)
		return false;
	return squared_length > SQUARED_LENGTH_MOST ||
		   (metric == PFO_COSINE && squared_length < SQUARED_LENGTH_LEAST);
}

static bool
is_extreme_row(const PfoEncoding *encoding, const PfoVector *vector)
{
	return is_extreme(
		encoding->metric,
		pfo_kernels->exact_dot(vector->values, vector->values, vector->count));
}

/* The greatest true Euclidean distance for which the operator may give this one. */
static double
before_underflow(double distance)
{
	return distance < 0 ? distance : sqrt(distance * distance + UNDERFLOW_MAX);
}

/* A sum that overflows says only this much, and a row whose sum is NaN may come before
 * it. */
static double
before_overflow(double distance)
{
	return Max(distance, -FLT_MAX);
}

/* An error of twice the point's length lets it lie anywhere that one so long can. */
static size_t
dense_encode(const PfoEncoding *encoding, const PfoVector *vector, void *bytes)
{
	size_t size = pfo_dense_family.encode(encoding, vector, bytes);
	PfoSketch *sketch = bytes;

	if (size != PFO_ENTRY_ZERO && is_extreme_row(encoding, vector))
		sketch->error = (float) (2 * pfo_sketch_norm_bound(&encoding->codec, sketch,
														   PFO_FROM_ORIGIN));
	return size;
}

static PfoEstimate
dense_estimate(const PfoEncoding *encoding, PfoAnyQuery *query, const void *bytes,
			   size_t size, double deviations)
{
	PfoEstimate estimate =
		pfo_dense_family.estimate(encoding, query, bytes, size, deviations);
	const PfoSketch *sketch = bytes;

	if (sketch->error > 0 && sketch->error >= 2 * sketch->norm)
		estimate.bound = LEAST_BOUND;
	return estimate;
}

/* The roundings of a sum's terms are independent, so grow as the root of their count. */
static double
dense_key(const PfoAnyQuery *query, double distance)
{
	const PfoCodec *codec = query->dense.codec;

	if (is_extreme(codec->metric, query->dense.length * query->dense.length))
		return INFINITY;
	if (codec->metric == PFO_L2)
		distance = before_underflow(distance);
	else if (codec->metric == PFO_COSINE)
		distance += sqrt(codec->padded) * FLT_EPSILON;
	else
		distance = before_overflow(distance) + UNDERFLOW_MAX;
	return pfo_dense_family.key(query, distance);
}

/* The greatest "rest" says that the coordinates left out may outweigh all the others. */
static size_t
sparse_encode(const PfoEncoding *encoding, const PfoVector *vector, void *sketch)
{
	size_t size = pfo_sparse_family.encode(encoding, vector, sketch);

	if (size != PFO_ENTRY_ZERO && is_extreme_row(encoding, vector))
		((PfoSparseSketch *) sketch)->rest = UINT8_MAX;
	return size;
}

/*
 * The rows that share no term with the query all have a bound of 0, which is exact. It
 * must stay so, or a search that needs one of them would read them all. So underflow
 * lowers the other bounds instead of raising the key. They cover a sum's rounding
 * already.
 */
static PfoEstimate
sparse_estimate(const PfoEncoding *encoding, PfoAnyQuery *query, const void *sketch,
				size_t size, double deviations)
{
	PfoEstimate estimate =
		pfo_sparse_family.estimate(encoding, query, sketch, size, deviations);

	if (((const PfoSparseSketch *) sketch)->rest == UINT8_MAX)
		estimate.bound = LEAST_BOUND;
	else if (estimate.bound != 0 && encoding->metric == PFO_IP)
		estimate.bound -= UNDERFLOW_MAX / query->sparse.length;
	return estimate;
}

static double
sparse_key(const PfoAnyQuery *query, double distance)
{
	const PfoSparseQuery *sparse = &query->sparse;

	if (sparse->metric == PFO_L2)
		return pfo_length_family.key(query, before_underflow(distance));
	if (is_extreme(sparse->metric, sparse->length * sparse->length))
		return INFINITY;
	return pfo_sparse_family.key(query, before_overflow(distance));
}

static bool
is_on_pgvector_type(Relation index, bool sparse)
{
	bool theirs =
		pfo_type_is(index->rd_opcintype[0], sparse ? "sparsevec_in" : "vector_in");

	/* A worker would keep it, and so hold back VACUUM. */
	InvalidateCatalogSnapshot();
	return theirs;
}

void
pfo_allow_for_single_precision(Relation index, PfoEncoding *encoding)
{
	PfoFamily *family;

	if (encoding->metric == PFO_L1 || !is_on_pgvector_type(index, encoding->sparse))
		return;
	family = palloc(sizeof(PfoFamily));
	*family = *encoding->family;
	family->key = encoding->sparse ? sparse_key : dense_key;
	if (encoding->metric != PFO_L2)
	{
		family->encode = encoding->sparse ? sparse_encode : dense_encode;
		family->estimate = encoding->sparse ? sparse_estimate : dense_estimate;
	}
	encoding->family = family;
}
