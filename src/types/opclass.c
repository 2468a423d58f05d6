/*
 * The support function of each operator class. Those of pfovec and pfosparse
 * also serve pgvector's vector and sparsevec.
 */
#include "postgres.h"

#include "access/genam.h"

#include "types/opclass.h"
#include "types/report.h"
#include "types/several.h"

static PfoVector
read_dense(Datum value)
{
	return pfo_view_dense(pfo_detoast(value));
}

static PfoVector
read_sparse(Datum value)
{
	return pfo_view_sparse(pfo_detoast(value));
}

static PfoVector
read_array(Datum value)
{
	PfoVector vector = pfo_view_array(pfo_detoast(value));

	pfo_require_finite(vector);
	return vector;
}

static PfoVector
read_half(Datum value)
{
	return pfo_view_half(pfo_detoast(value));
}

static PfoVector
read_bits(Datum value)
{
	return pfo_view_bits(pfo_detoast(value));
}

static PfoVector
read_several(Datum value)
{
	return pfo_view_several(pfo_detoast(value));
}

PfoBall
pfo_ball_read(Datum value)
{
	return pfo_view_ball(pfo_detoast(value));
}

#define DESCRIBE(name, ...)                                                              \
	static const PfoOpclass name##_class = {__VA_ARGS__};                                \
	PFO_SQL_FUNCTION(name##_describe, PointerGetDatum(&name##_class))

DESCRIBE(pfovec_cosine, PFO_COSINE, false, read_dense);
DESCRIBE(pfovec_l2, PFO_L2, false, read_dense);
DESCRIBE(pfovec_l1, PFO_L1, false, read_dense);
DESCRIBE(pfovec_ip, PFO_IP, false, read_dense);
DESCRIBE(pfovec_maxsim, PFO_COSINE, false, read_several, true);

DESCRIBE(pfosparse_cosine, PFO_COSINE, true, read_sparse);
DESCRIBE(pfosparse_l2, PFO_L2, true, read_sparse);
DESCRIBE(pfosparse_l1, PFO_L1, true, read_sparse);
DESCRIBE(pfosparse_ip, PFO_IP, true, read_sparse);

DESCRIBE(pfoarray_cosine, PFO_COSINE, false, read_array);
DESCRIBE(pfoarray_l2, PFO_L2, false, read_array);
DESCRIBE(pfoarray_ip, PFO_IP, false, read_array);

DESCRIBE(pfohalf_cosine, PFO_COSINE, false, read_half);
DESCRIBE(pfohalf_l2, PFO_L2, false, read_half);
DESCRIBE(pfohalf_l1, PFO_L1, false, read_half);
DESCRIBE(pfohalf_ip, PFO_IP, false, read_half);

DESCRIBE(pfobit_hamming, PFO_HAMMING, false, read_bits);
DESCRIBE(pfobit_jaccard, PFO_JACCARD, false, read_bits);

const PfoOpclass *
pfo_opclass(Relation index)
{
	return (const PfoOpclass *) DatumGetPointer(FunctionCall1(
		index_getprocinfo(index, 1, PFO_DESCRIBE_PROC), PointerGetDatum(NULL)));
}
