/*
 * The distance operators, and the search operators of radius queries.
 *
 * Sums are in double precision, where products of floats can neither overflow
 * nor vanish, and in an order that depends neither on the CPU nor on which
 * vector is on the left.
 */
#include "postgres.h"

#include <math.h>

#include "core/kernels/kernels.h"
#include "types/distance.h"
#include "types/report.h"
#include "types/value.h"

/* From this ratio of lengths, bisecting the longer vector beats a merge. */
#define LOPSIDED 16

/* Whether the values of two vectors line up, as those of dense ones always do. */
static inline bool
aligned(const PfoVector *a, const PfoVector *b)
{
	return a->indices == NULL ||
		   (a->count == b->count &&
			memcmp(a->indices, b->indices, a->count * sizeof(int32)) == 0);
}

static double
dot_by_bisection(const PfoVector *few, const PfoVector *many)
{
	double sum = 0;

	for (int i = 0; i < few->count; i++)
	{
		int32 wanted = few->indices[i];
		int place = 0;

		for (int span = many->count; span > 1; span -= span / 2)
			place += many->indices[place + span / 2] <= wanted ? span / 2 : 0;
		if (many->indices[place] == wanted)
			sum += (double) few->values[i] * many->values[place];
	}
	return sum;
}

static double
sparse_dot(const PfoVector *a, const PfoVector *b)
{
	if (a->count * LOPSIDED < b->count)
		return dot_by_bisection(a, b);
	if (b->count * LOPSIDED < a->count)
		return dot_by_bisection(b, a);

	double sum = 0;

	/* Which side is behind cannot be predicted, so stepping takes no branch. */
	for (int i = 0, j = 0; i < a->count && j < b->count;)
	{
		int32 left = a->indices[i];
		int32 right = b->indices[j];

		if (left == right)
			sum += (double) a->values[i] * b->values[j];
		i += left <= right;
		j += right <= left;
	}
	return sum;
}

static double
squared_norm_from(const PfoVector *vector, int start)
{
	return pfo_kernels->exact_dot(vector->values + start, vector->values + start,
								  vector->count - start);
}

/* Sums the differences themselves: norms less twice the product would cancel. */
static double
sparse_l2_squared(const PfoVector *a, const PfoVector *b)
{
	double sum = 0;
	int i = 0;
	int j = 0;

	while (i < a->count && j < b->count)
	{
		int has_left = a->indices[i] <= b->indices[j];
		int has_right = b->indices[j] <= a->indices[i];
		double difference =
			(double) a->values[i] * has_left - (double) b->values[j] * has_right;

		sum += difference * difference;
		i += has_left;
		j += has_right;
	}
	return sum + (i < a->count ? squared_norm_from(a, i) : squared_norm_from(b, j));
}

static double
sparse_l1(const PfoVector *a, const PfoVector *b)
{
	double sum = 0;
	int i = 0;
	int j = 0;

	while (i < a->count && j < b->count)
	{
		int has_left = a->indices[i] <= b->indices[j];
		int has_right = b->indices[j] <= a->indices[i];

		sum += fabs((double) a->values[i] * has_left - (double) b->values[j] * has_right);
		i += has_left;
		j += has_right;
	}
	while (i < a->count)
		sum += fabsf(a->values[i++]);
	while (j < b->count)
		sum += fabsf(b->values[j++]);
	return sum;
}

static inline double
cosine_distance(const PfoVector *a, const PfoVector *b)
{
	PfoCosineTerms terms =
		aligned(a, b) ? pfo_kernels->exact_cosine(a->values, b->values, a->count)
					  : (PfoCosineTerms){sparse_dot(a, b), squared_norm_from(a, 0),
										 squared_norm_from(b, 0)};

	return pfo_cosine_distance(terms);
}

static inline double
measure(PfoMetric metric, const PfoVector *a, const PfoVector *b)
{
	if (metric == PFO_COSINE)
		return cosine_distance(a, b);
	if (metric == PFO_L2)
		return sqrt(aligned(a, b)
						? pfo_kernels->exact_l2_squared(a->values, b->values, a->count)
						: sparse_l2_squared(a, b));
	if (metric == PFO_L1)
		return aligned(a, b) ? pfo_kernels->exact_l1(a->values, b->values, a->count)
							 : sparse_l1(a, b);
	/* Subtracting, unlike negating, never gives -0. */
	return 0 - (aligned(a, b) ? pfo_kernels->exact_dot(a->values, b->values, a->count)
							  : sparse_dot(a, b));
}

double
pfo_exact_distance(PfoMetric metric, const PfoVector *a, const PfoVector *b)
{
	pfo_require_same_dims(a->dims, b->dims);

	double distance = measure(metric, a, b);

	/* A NaN or an infinity in a real[] always shows here, which saves a pass. */
	if (unlikely(!isfinite(distance)))
	{
		pfo_require_finite(*a);
		pfo_require_finite(*b);
	}
	return distance;
}

static inline Datum
distance_operator(FunctionCallInfo fcinfo, PfoView view, PfoMetric metric)
{
	struct varlena *left = pfo_detoast(PG_GETARG_DATUM(0));
	struct varlena *right = pfo_detoast(PG_GETARG_DATUM(1));
	PfoVector a = view(left);
	PfoVector b = view(right);
	double distance = pfo_exact_distance(metric, &a, &b);

	pfo_detoast_release(PG_GETARG_DATUM(0), left);
	pfo_detoast_release(PG_GETARG_DATUM(1), right);
	PG_RETURN_FLOAT8(distance);
}

static inline Datum
search_operator(FunctionCallInfo fcinfo, PfoView view, PfoMetric metric)
{
	struct varlena *left = pfo_detoast(PG_GETARG_DATUM(0));
	struct varlena *right = pfo_detoast(PG_GETARG_DATUM(1));
	PfoVector vector = view(left);
	PfoBall ball = pfo_view_ball(right);
	bool inside = pfo_exact_distance(metric, &vector, &ball.query) <= ball.radius;

	pfo_detoast_release(PG_GETARG_DATUM(0), left);
	pfo_detoast_release(PG_GETARG_DATUM(1), right);
	PG_RETURN_BOOL(inside);
}

PFO_SQL_FUNCTION(pfovec_cosine_distance,
				 distance_operator(fcinfo, pfo_view_dense, PFO_COSINE));
PFO_SQL_FUNCTION(pfovec_l2_distance, distance_operator(fcinfo, pfo_view_dense, PFO_L2));
PFO_SQL_FUNCTION(pfovec_l1_distance, distance_operator(fcinfo, pfo_view_dense, PFO_L1));
PFO_SQL_FUNCTION(pfovec_ip_distance, distance_operator(fcinfo, pfo_view_dense, PFO_IP));
PFO_SQL_FUNCTION(pfovec_in_cosine_ball,
				 search_operator(fcinfo, pfo_view_dense, PFO_COSINE));
PFO_SQL_FUNCTION(pfovec_in_l2_ball, search_operator(fcinfo, pfo_view_dense, PFO_L2));

PFO_SQL_FUNCTION(pfosparse_cosine_distance,
				 distance_operator(fcinfo, pfo_view_sparse, PFO_COSINE));
PFO_SQL_FUNCTION(pfosparse_l2_distance,
				 distance_operator(fcinfo, pfo_view_sparse, PFO_L2));
PFO_SQL_FUNCTION(pfosparse_l1_distance,
				 distance_operator(fcinfo, pfo_view_sparse, PFO_L1));
PFO_SQL_FUNCTION(pfosparse_ip_distance,
				 distance_operator(fcinfo, pfo_view_sparse, PFO_IP));
PFO_SQL_FUNCTION(pfosparse_in_cosine_ball,
				 search_operator(fcinfo, pfo_view_sparse, PFO_COSINE));
PFO_SQL_FUNCTION(pfosparse_in_l2_ball, search_operator(fcinfo, pfo_view_sparse, PFO_L2));

PFO_SQL_FUNCTION(pfoarray_cosine_distance,
				 distance_operator(fcinfo, pfo_view_array, PFO_COSINE));
PFO_SQL_FUNCTION(pfoarray_l2_distance, distance_operator(fcinfo, pfo_view_array, PFO_L2));
PFO_SQL_FUNCTION(pfoarray_ip_distance, distance_operator(fcinfo, pfo_view_array, PFO_IP));
PFO_SQL_FUNCTION(pfoarray_in_cosine_ball,
				 search_operator(fcinfo, pfo_view_array, PFO_COSINE));
PFO_SQL_FUNCTION(pfoarray_in_l2_ball, search_operator(fcinfo, pfo_view_array, PFO_L2));

PFO_SQL_FUNCTION(pfohalf_in_cosine_ball,
				 search_operator(fcinfo, pfo_view_half, PFO_COSINE));
PFO_SQL_FUNCTION(pfohalf_in_l2_ball, search_operator(fcinfo, pfo_view_half, PFO_L2));
