/*
 * Sizes, norms, arithmetic and the aggregates sum and avg. Everything is
 * computed in double precision and rounded to float at the end, where a result
 * too large is an error and one too small is zero.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"

#include "core/kernels/kernels.h"
#include "types/elements.h"
#include "types/report.h"
#include "types/value.h"

/* An aggregate's state, a float8[]: the count of rows, then a sum for each dimension. */
typedef struct Totals
{
	ArrayType *array;
	int dims; /* 0 before the first row */
	double *rows;
	double *sums;
} Totals;

/* Adding zero turns -0 into 0, which is what users expect to see. */
static inline float
round_element(double value)
{
	return (float) value + 0.0F;
}

static Datum
checked_result(PfoDenseValue *result)
{
	PfoProblem problem;

	if (!pfo_check_finite(result->values, result->dims, &problem))
		ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("element %d of the result is out of range for type real",
					   (int) problem.number));
	return PointerGetDatum(result);
}

static Datum
add(FunctionCallInfo fcinfo, double sign)
{
	PfoVector a = PFO_GETARG_VECTOR(0, pfo_view_dense);
	PfoVector b = PFO_GETARG_VECTOR(1, pfo_view_dense);

	pfo_require_same_dims(a.dims, b.dims);

	PfoDenseValue *result = pfo_new_dense(a.dims);

	for (int i = 0; i < a.dims; i++)
		result->values[i] = round_element(a.values[i] + sign * b.values[i]);
	return checked_result(result);
}

static Datum
scale(PfoVector vector, double factor, double divisor)
{
	if (!isfinite(factor) || !isfinite(divisor))
		ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
				errmsg("a vector can only be scaled by a finite number"));
	if (divisor == 0)
		ereport(ERROR, errcode(ERRCODE_DIVISION_BY_ZERO), errmsg("division by zero"));

	PfoDenseValue *result = pfo_new_dense(vector.dims);

	for (int i = 0; i < vector.dims; i++)
		result->values[i] = round_element(vector.values[i] * factor / divisor);
	return checked_result(result);
}

static double
norm(PfoVector vector)
{
	return sqrt(pfo_kernels->exact_dot(vector.values, vector.values, vector.count));
}

/* A zero vector has no direction, and stays as it is. */
static Datum
normalize_dense(PfoVector vector)
{
	double length = norm(vector);

	return scale(vector, 1, length > 0 ? length : 1);
}

static Datum
normalize_sparse(PfoVector vector)
{
	double length = norm(vector);
	int32 *indices = palloc(vector.count * sizeof(int32));
	float *values = palloc(vector.count * sizeof(float));
	int count = 0;

	for (int i = 0; i < vector.count; i++)
	{
		indices[count] = vector.indices[i];
		values[count] = round_element(vector.values[i] / length);
		count += values[count] != 0;
	}
	return pfo_vector_datum((PfoVector){vector.dims, count, indices, values});
}

static Datum
slice(PfoVector vector, int32 start, int32 count)
{
	if (start < 1 || count < 1 || count > vector.dims - start + 1)
		ereport(
			ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
			errmsg("cannot take %d elements from place %d of a vector of %d dimensions",
				   count, start, vector.dims));
	return pfo_vector_datum((PfoVector){count, count, NULL, vector.values + start - 1});
}

/* Users can call the aggregates' functions with any array, so it is checked. */
static Totals
view_totals(ArrayType *array)
{
	int dims = pfo_array_length(array, "aggregate state") - 1;
	double *data = (double *) ARR_DATA_PTR(array);

	if (dims < 0 || dims > PFO_MAX_DIMS)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("invalid aggregate state: the array has %d elements", dims + 1));
	return (Totals){array, dims, data, data + 1};
}

/* The state in the first argument, ready to have so many dimensions added to it. */
static Totals
writable_totals(FunctionCallInfo fcinfo, int dims)
{
	Totals totals =
		view_totals(AggCheckCallContext(fcinfo, NULL) ? PG_GETARG_ARRAYTYPE_P(0)
													  : PG_GETARG_ARRAYTYPE_P_COPY(0));

	if (totals.dims > 0)
	{
		pfo_require_same_dims(totals.dims, dims);
		return totals;
	}

	Datum *zeros = palloc((dims + 1) * sizeof(Datum));

	for (int i = 0; i <= dims; i++)
		zeros[i] = Float8GetDatum(0);
	return view_totals(construct_array(zeros, dims + 1, FLOAT8OID, sizeof(double),
									   FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

static Datum
accumulate(FunctionCallInfo fcinfo)
{
	PfoVector vector = PFO_GETARG_VECTOR(1, pfo_view_dense);
	Totals totals = writable_totals(fcinfo, vector.dims);

	*totals.rows += 1;
	for (int i = 0; i < vector.dims; i++)
		totals.sums[i] += vector.values[i];
	return PointerGetDatum(totals.array);
}

static Datum
combine(FunctionCallInfo fcinfo)
{
	Totals other = view_totals(PG_GETARG_ARRAYTYPE_P(1));

	if (other.dims == 0)
		return PG_GETARG_DATUM(0);

	Totals totals = writable_totals(fcinfo, other.dims);

	*totals.rows += *other.rows;
	for (int i = 0; i < other.dims; i++)
		totals.sums[i] += other.sums[i];
	return PointerGetDatum(totals.array);
}

static Datum
finish(FunctionCallInfo fcinfo, bool average)
{
	Totals totals = view_totals(PG_GETARG_ARRAYTYPE_P(0));

	if (totals.dims == 0)
		PG_RETURN_NULL();

	PfoDenseValue *result = pfo_new_dense(totals.dims);
	double divisor = average ? *totals.rows : 1;

	for (int i = 0; i < totals.dims; i++)
		result->values[i] = round_element(totals.sums[i] / divisor);
	return checked_result(result);
}

PFO_SQL_FUNCTION(pfovec_dims, Int32GetDatum(PFO_GETARG_VECTOR(0, pfo_view_dense).dims));
PFO_SQL_FUNCTION(pfovec_norm, Float8GetDatum(norm(PFO_GETARG_VECTOR(0, pfo_view_dense))));
PFO_SQL_FUNCTION(pfovec_normalize, normalize_dense(PFO_GETARG_VECTOR(0, pfo_view_dense)));
PFO_SQL_FUNCTION(pfovec_slice, slice(PFO_GETARG_VECTOR(0, pfo_view_dense),
									 PG_GETARG_INT32(1), PG_GETARG_INT32(2)));

PFO_SQL_FUNCTION(pfosparse_dims,
				 Int32GetDatum(PFO_GETARG_VECTOR(0, pfo_view_sparse).dims));
PFO_SQL_FUNCTION(pfosparse_nonzeros,
				 Int32GetDatum(PFO_GETARG_VECTOR(0, pfo_view_sparse).count));
PFO_SQL_FUNCTION(pfosparse_norm,
				 Float8GetDatum(norm(PFO_GETARG_VECTOR(0, pfo_view_sparse))));
PFO_SQL_FUNCTION(pfosparse_normalize,
				 normalize_sparse(PFO_GETARG_VECTOR(0, pfo_view_sparse)));

PFO_SQL_FUNCTION(pfovec_add, add(fcinfo, 1));
PFO_SQL_FUNCTION(pfovec_subtract, add(fcinfo, -1));
PFO_SQL_FUNCTION(pfovec_multiply,
				 scale(PFO_GETARG_VECTOR(0, pfo_view_dense), PG_GETARG_FLOAT8(1), 1));
PFO_SQL_FUNCTION(pfovec_divide,
				 scale(PFO_GETARG_VECTOR(0, pfo_view_dense), 1, PG_GETARG_FLOAT8(1)));

PFO_SQL_FUNCTION(pfovec_accumulate, accumulate(fcinfo));
PFO_SQL_FUNCTION(pfovec_combine, combine(fcinfo));
PFO_SQL_FUNCTION(pfovec_sum, finish(fcinfo, false));
PFO_SQL_FUNCTION(pfovec_avg, finish(fcinfo, true));
