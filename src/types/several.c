/*
 * Reads arrays of vectors, and measures the distance between two: the sum, over the
 * query's vectors, of the least cosine distance to any of the row's.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"

#include "core/kernels/kernels.h"
#include "types/distance.h"
#include "types/report.h"
#include "types/several.h"

typedef struct Member
{
	const float *values;
	double squared; /* its length, which is not 0 */
} Member;

typedef struct Several
{
	int dims; /* 0 if the array is empty */
	int count;
	Member *members;
} Several;

static int
count_elements(const ArrayType *array)
{
	if (ARR_NDIM(array) > 1)
		ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
				errmsg("an array of vectors must be flat, and this one is %d-dimensional",
					   ARR_NDIM(array)));
	if (array_contains_nulls(unconstify(ArrayType *, array)))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("an array of vectors must not contain NULL"),
				errhint("Take it out with array_remove(vectors, NULL)."));
	return ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
}

/* An array's elements are never compressed, and these need no padding between them. */
static Several
list_members(const struct varlena *value)
{
	const ArrayType *array = (const ArrayType *) value;
	int elements = count_elements(array);
	Several several = {
		0, 0, MemoryContextAllocHuge(CurrentMemoryContext, elements * sizeof(Member))};
	size_t offset = ARR_DATA_OFFSET(array);

	for (int i = 0; i < elements; i++)
	{
		const struct varlena *element = (const void *) ((const char *) value + offset);
		PfoVector vector;
		double squared;

		if (offset + VARHDRSZ > VARSIZE(value) || !VARATT_IS_4B_U(element) ||
			offset + VARSIZE(element) > VARSIZE(value))
			ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
					errmsg("stored array of vectors is damaged at element %d", i + 1));
		vector = pfo_view_dense(element);
		if (i > 0 && vector.dims != several.dims)
			ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
					errmsg("the vectors of an array must have one size"),
					errdetail("Element 1 has %d dimensions, and element %d has %d.",
							  several.dims, i + 1, vector.dims));
		several.dims = vector.dims;
		squared = pfo_kernels->exact_dot(vector.values, vector.values, vector.dims);
		if (squared > 0)
			several.members[several.count++] = (Member){vector.values, squared};
		offset += VARSIZE(element);
	}
	return several;
}

PfoVector
pfo_view_several(const struct varlena *value)
{
	Several several = list_members(value);
	size_t size = several.dims * sizeof(float);
	char *values = palloc(several.count * size);

	for (int i = 0; i < several.count; i++)
		memcpy(values + i * size, several.members[i].values, size);
	pfree(several.members);
	return (PfoVector){several.dims, several.count * several.dims, NULL,
					   (float *) values};
}

static double
distance_between(const Several *row, const Several *query)
{
	double sum = 0;

	if (row->dims > 0 && query->dims > 0)
		pfo_require_same_dims(row->dims, query->dims);
	if (row->count == 0 || query->count == 0)
		return NAN;
	for (const Member *q = query->members; q < query->members + query->count; q++)
	{
		double least = INFINITY;

		CHECK_FOR_INTERRUPTS();
		for (const Member *x = row->members; x < row->members + row->count; x++)
		{
			double distance = pfo_cosine_distance(
				(PfoCosineTerms){pfo_kernels->exact_dot(x->values, q->values, row->dims),
								 x->squared, q->squared});

			least = Min(least, distance);
		}
		sum += least;
	}
	return sum;
}

PG_FUNCTION_INFO_V1(pfovec_maxsim_distance);

Datum
pfovec_maxsim_distance(PG_FUNCTION_ARGS)
{
	struct varlena *left = pfo_detoast(PG_GETARG_DATUM(0));
	struct varlena *right = pfo_detoast(PG_GETARG_DATUM(1));
	Several row = list_members(left);
	Several query = list_members(right);
	double distance = distance_between(&row, &query);

	pfree(row.members);
	pfree(query.members);
	pfo_detoast_release(PG_GETARG_DATUM(0), left);
	pfo_detoast_release(PG_GETARG_DATUM(1), right);
	PG_RETURN_FLOAT8(distance);
}

PG_FUNCTION_INFO_V1(pfovec_alone);

/* ARRAY[$1], but strict, so that the planner can inline a function that calls it. */
Datum
pfovec_alone(PG_FUNCTION_ARGS)
{
	Oid type = get_element_type(get_func_rettype(fcinfo->flinfo->fn_oid));

	PG_RETURN_ARRAYTYPE_P(
		construct_array(&PG_GETARG_DATUM(0), 1, type, -1, false, TYPALIGN_INT));
}
