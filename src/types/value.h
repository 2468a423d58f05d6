/*
 * This folder has the SQL types for vectors: their text and binary forms, casts,
 * arithmetic and distances. Nothing in it needs an index.
 *
 * This header says how each type lies in memory, and how to see a value of it as a
 * PfoVector. The layouts of pfovec and pfosparse are those of pgvector's vector and
 * sparsevec, so the same code reads those and casts between them are free.
 */
#ifndef PFO_TYPES_VALUE_H
#define PFO_TYPES_VALUE_H

#include "fmgr.h"
#include "utils/array.h"

#include "core/vector.h"
#include "types/compat.h"
#include "types/detoast.h"

typedef struct PfoDenseValue
{
	int32 vl_len_;
	int16 dims;
	int16 zero;
	float values[FLEXIBLE_ARRAY_MEMBER];
} PfoDenseValue;

typedef struct PfoSparseValue
{
	int32 vl_len_;
	int32 dims;
	int32 count;
	int32 zero;
	int32
		indices[FLEXIBLE_ARRAY_MEMBER]; /* ascending; as many floats follow, none zero */
} PfoSparseValue;

/* A pfoball or a pfosparseball. */
typedef struct PfoBallValue
{
	int32 vl_len_;
	int32 sparse;
	double radius;					   /* not NaN */
	char query[FLEXIBLE_ARRAY_MEMBER]; /* a PfoDenseValue or a PfoSparseValue */
} PfoBallValue;

StaticAssertDecl(offsetof(PfoDenseValue, values) == 8, "pfovec is stored in tables");
StaticAssertDecl(offsetof(PfoSparseValue, indices) == 16,
				 "pfosparse is stored in tables");
StaticAssertDecl(offsetof(PfoBallValue, query) == 16, "pfoball is stored in tables");

/* The right side of a search operator: a query and a radius in one value. */
typedef struct PfoBall
{
	PfoVector query;
	double radius;
} PfoBall;

/* Defines a function that SQL can call, whose result is the given expression. */
#define PFO_SQL_FUNCTION(name, result)                                                   \
	PG_FUNCTION_INFO_V1(name);                                                           \
	Datum name(PG_FUNCTION_ARGS)                                                         \
	{                                                                                    \
		return (result);                                                                 \
	}                                                                                    \
	extern int no_such_variable

/* Sees a detoasted value as a vector, or raises an error. */
typedef PfoVector (*PfoView)(const struct varlena *value);

extern PfoVector pfo_view_dense(const struct varlena *value);
extern PfoVector pfo_view_sparse(const struct varlena *value);
/* Of a real[]. This checks the shape, but the elements may be NaN or infinite. */
extern PfoVector pfo_view_array(const struct varlena *value);
/* Of pgvector's halfvec. The elements are widened in the current memory context. */
extern PfoVector pfo_view_half(const struct varlena *value);
/* Of a bit string, whose bits become zeros and ones in the current memory context. */
extern PfoVector pfo_view_bits(const struct varlena *value);

/* Raises an error unless an index can take bit strings of that length. */
extern void pfo_require_bit_count(int count);

extern PfoBall pfo_view_ball(const struct varlena *value);

#define PFO_GETARG_VECTOR(n, view) view(pfo_detoast(PG_GETARG_DATUM(n)))

/* The length of an array, which must be flat and free of NULLs. */
extern int pfo_array_length(const ArrayType *array, const char *type);

/* A pfovec whose values are left for the caller to fill in. */
extern PfoDenseValue *pfo_new_dense(int dims);

/* Copies a vector into a pfovec, or into a pfosparse if it has indices. */
extern Datum pfo_vector_datum(PfoVector vector);
extern Datum pfo_ball_datum(PfoVector query, double radius);

#endif
