/*
 * Reads and makes values of the SQL types. A value's counts are checked against
 * its length, so that a damaged one is an error and never a stray read.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/varbit.h"

#include "types/elements.h"
#include "types/report.h"
#include "types/value.h"

typedef struct HalfValue
{
	int32 vl_len_;
	int16 dims;
	int16 zero;
	uint16 values[FLEXIBLE_ARRAY_MEMBER];
} HalfValue;

static Size
dense_bytes(int dims)
{
	return offsetof(PfoDenseValue, values) + dims * sizeof(float);
}

static Size
sparse_bytes(int count)
{
	return offsetof(PfoSparseValue, indices) + count * (sizeof(int32) + sizeof(float));
}

static inline void
require_intact(bool intact)
{
	if (unlikely(!intact))
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("stored vector is damaged: its header does not match its length"));
}

PfoVector
pfo_view_dense(const struct varlena *value)
{
	const PfoDenseValue *dense = (const PfoDenseValue *) value;

	require_intact(VARSIZE(value) >= dense_bytes(1) && dense->dims <= PFO_MAX_DIMS &&
				   VARSIZE(value) == dense_bytes(dense->dims));
	return (PfoVector){dense->dims, dense->dims, NULL, dense->values};
}

PfoVector
pfo_view_sparse(const struct varlena *value)
{
	const PfoSparseValue *sparse = (const PfoSparseValue *) value;

	require_intact(VARSIZE(value) >= sparse_bytes(0) && sparse->dims > 0 &&
				   sparse->count <= PFO_MAX_NONZEROS &&
				   VARSIZE(value) == sparse_bytes(sparse->count));
	return (PfoVector){sparse->dims, sparse->count, sparse->indices,
					   (const float *) (sparse->indices + sparse->count)};
}

/* The place, from 1, of the first NULL in a flat array, or 0. */
static int
first_null(const ArrayType *array)
{
	const bits8 *present = ARR_NULLBITMAP(array);

	if (present != NULL)
		for (int i = 0; i < ARR_DIMS(array)[0]; i++)
			if ((present[i / BITS_PER_BYTE] & (1 << (i % BITS_PER_BYTE))) == 0)
				return i + 1;
	return 0;
}

int
pfo_array_length(const ArrayType *array, const char *type)
{
	if (ARR_NDIM(array) == 0)
		return 0;
	if (ARR_NDIM(array) > 1)
		ereport(
			ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
			errmsg("invalid %s: the array is %d-dimensional", type, ARR_NDIM(array)),
			errhint(
				"A vector is a flat list. If this is a batch, send one of its rows."));

	int null = first_null(array);

	if (null != 0)
		pfo_report(&(PfoProblem){.kind = PFO_NULL_ELEMENT, .number = null}, type, NULL,
				   NULL);
	return ARR_DIMS(array)[0];
}

PfoVector
pfo_view_array(const struct varlena *value)
{
	const ArrayType *array = (const ArrayType *) value;
	int dims = pfo_array_length(array, "vector");
	PfoProblem problem;

	if (!pfo_check_dims(dims, PFO_MAX_DIMS, &problem))
		pfo_report(&problem, "vector", NULL, NULL);
	require_intact(ARR_ELEMTYPE(array) == FLOAT4OID &&
				   VARSIZE(value) >= ARR_DATA_OFFSET(array) + dims * sizeof(float));
	return (PfoVector){dims, dims, NULL, (const float *) ARR_DATA_PTR(array)};
}

/*
 * Moving the bits of a finite half into place leaves only the exponent's bias
 * to correct, and one exact product does that for subnormal halves too.
 */
static inline float
widen_half(uint16 half)
{
	uint32 bits = (uint32) (half & 0x8000) << 16 | (uint32) (half & 0x7fff) << 13;
	float unscaled;

	memcpy(&unscaled, &bits, sizeof(bits));
	return unscaled * 0x1p112F;
}

PfoVector
pfo_view_half(const struct varlena *value)
{
	const HalfValue *half = (const HalfValue *) value;

	require_intact(
		VARSIZE(value) > offsetof(HalfValue, values) && half->dims <= PFO_MAX_DIMS &&
		VARSIZE(value) == offsetof(HalfValue, values) + half->dims * sizeof(uint16));

	int dims = half->dims;
	float *values = palloc(dims * sizeof(float));

	for (int i = 0; i < dims; i++)
		values[i] = widen_half(half->values[i]);
	return (PfoVector){dims, dims, NULL, values};
}

void
pfo_require_bit_count(int count)
{
	if (count < 1 || count > PFO_MAX_BITS)
		ereport(
			ERROR,
			errcode(count < 1 ? ERRCODE_DATA_EXCEPTION : ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("a pfo index takes bit strings of 1 to %d bits, not %d", PFO_MAX_BITS,
				   count));
}

PfoVector
pfo_view_bits(const struct varlena *value)
{
	const VarBit *bits = (const VarBit *) value;

	require_intact(VARSIZE(value) >= offsetof(VarBit, bit_dat));
	pfo_require_bit_count(bits->bit_len);
	require_intact(VARSIZE(value) == VARBITTOTALLEN(bits->bit_len));

	int dims = bits->bit_len;
	float *values = palloc(dims * sizeof(float));

	for (int i = 0; i < dims; i++)
		values[i] = (float) (bits->bit_dat[i / 8] >> (7 - i % 8) & 1);
	return (PfoVector){dims, dims, NULL, values};
}

PfoBall
pfo_view_ball(const struct varlena *value)
{
	const PfoBallValue *ball = (const PfoBallValue *) value;
	const struct varlena *query = (const struct varlena *) ball->query;

	require_intact(VARSIZE(value) >= offsetof(PfoBallValue, query) + VARHDRSZ &&
				   VARSIZE(value) == offsetof(PfoBallValue, query) + VARSIZE(query));
	return (PfoBall){ball->sparse ? pfo_view_sparse(query) : pfo_view_dense(query),
					 ball->radius};
}

static PfoDenseValue *
start_dense(void *memory, int dims)
{
	PfoDenseValue *dense = memory;

	SET_VARSIZE(dense, dense_bytes(dims));
	dense->dims = (int16) dims;
	dense->zero = 0;
	return dense;
}

PfoDenseValue *
pfo_new_dense(int dims)
{
	return start_dense(palloc(dense_bytes(dims)), dims);
}

static Size
vector_bytes(PfoVector vector)
{
	return vector.indices != NULL ? sparse_bytes(vector.count) : dense_bytes(vector.dims);
}

static void
store_vector(void *memory, PfoVector vector)
{
	if (vector.indices == NULL)
	{
		memcpy(start_dense(memory, vector.dims)->values, vector.values,
			   vector.dims * sizeof(float));
		return;
	}

	PfoSparseValue *sparse = memory;

	SET_VARSIZE(sparse, sparse_bytes(vector.count));
	sparse->dims = vector.dims;
	sparse->count = vector.count;
	sparse->zero = 0;
	memcpy(sparse->indices, vector.indices, vector.count * sizeof(int32));
	memcpy(sparse->indices + vector.count, vector.values, vector.count * sizeof(float));
}

Datum
pfo_vector_datum(PfoVector vector)
{
	void *value = palloc(vector_bytes(vector));

	store_vector(value, vector);
	return PointerGetDatum(value);
}

Datum
pfo_ball_datum(PfoVector query, double radius)
{
	Size bytes = offsetof(PfoBallValue, query) + vector_bytes(query);
	PfoBallValue *ball = palloc(bytes);

	SET_VARSIZE(ball, bytes);
	ball->sparse = query.indices != NULL;
	ball->radius = radius;
	store_vector(ball->query, query);
	return PointerGetDatum(ball);
}
