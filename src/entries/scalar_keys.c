/*
 * Turns a value of each scalar type into its filter key.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "utils/fmgrprotos.h"
#include "utils/lsyscache.h"
#include "utils/uuid.h"

#include "entries/scalar_keys.h"

#define MIDDLE (UINT64CONST(1) << 63)

/* A numeric's key holds so many digits, and powers of ten so far either side of 1. */
#define NUMERIC_DIGITS 16
#define NUMERIC_SPAN UINT64CONST(10000000000000000)
#define NUMERIC_POWERS 200
#define NUMERIC_INFINITY (2 * NUMERIC_SPAN * (2 * NUMERIC_POWERS + 2))

Oid
pfo_scalar_type(Oid type)
{
	switch (type)
	{
		case INT2OID:
		case INT4OID:
		case INT8OID:
		case FLOAT4OID:
		case FLOAT8OID:
		case NUMERICOID:
		case DATEOID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
		case BOOLOID:
		case TEXTOID:
		case UUIDOID:
			return type;
		case VARCHAROID:
			return TEXTOID;
		default:
			break;
	}
	switch (get_typtype(type))
	{
		case TYPTYPE_ENUM:
			return ANYENUMOID;
		case TYPTYPE_DOMAIN:
			return pfo_scalar_type(getBaseType(type));
		default:
			return InvalidOid;
	}
}

uint64
pfo_integer_key(int64 value, int bytes)
{
	uint64 key = (uint64) value + (UINT64CONST(1) << (8 * bytes - 1));

	return bytes < 8 ? key + PFO_FILTER_LEAST : Max(key, PFO_CROWDED_INTEGER_KEY);
}

/*
 * The bits of a float count its steps from zero, so the next float has the next key.
 * Both zeros get one key, and every NaN the one after infinity's.
 */
static uint64
float4_key(float4 value)
{
	float4 size = isnan(value) ? INFINITY : fabsf(value);
	uint32 steps;

	memcpy(&steps, &size, sizeof(steps));
	return (UINT64CONST(1) << 31) + (value < 0 ? -(int64) steps : steps) +
		   (isnan(value) ? 1 : 0);
}

static uint64
float8_key(float8 value)
{
	float8 size = isnan(value) ? INFINITY : fabs(value);
	uint64 steps;

	memcpy(&steps, &size, sizeof(steps));
	return (value < 0 ? MIDDLE - steps : MIDDLE + steps) + (isnan(value) ? 1 : 0);
}

/*
 * The power of ten and the leading digits form one number. This is twice that, plus one
 * if any digit was left out.
 */
static uint64
decimal_magnitude(const char *text)
{
	int64 power = (int64) strcspn(text, ".");
	uint64 digits = 0;

	for (; *text == '0' || *text == '.'; text++)
		power -= *text == '0';
	if (*text == '\0')
		return 0;
	if (power < -NUMERIC_POWERS)
		return 1;
	if (power > NUMERIC_POWERS)
		return NUMERIC_INFINITY - 1;
	for (int i = 0; i < NUMERIC_DIGITS; i++)
	{
		text += *text == '.';
		digits = digits * 10 + (*text ? *text++ - '0' : 0);
	}
	return 2 * ((power + NUMERIC_POWERS) * NUMERIC_SPAN + digits) +
		   (text[strspn(text, "0.")] != '\0');
}

static uint64
numeric_key(Datum value)
{
	char *text = DatumGetCString(DirectFunctionCall1(numeric_out, value));
	bool negative = text[0] == '-';
	uint64 size;

	if (text[0] == 'N')
		size = NUMERIC_INFINITY + 2;
	else if (text[negative] == 'I')
		size = NUMERIC_INFINITY;
	else
		size = decimal_magnitude(text + negative);
	pfree(text);
	return negative ? MIDDLE - size : MIDDLE + size;
}

uint32
pfo_short_key(uint64 key)
{
	uint32 folded = (uint32) key ^ murmurhash32((uint32) (key >> 32));

	return Max(folded, PFO_FILTER_LEAST);
}

uint64
pfo_scalar_key(Oid type, Oid collation, Datum value)
{
	switch (type)
	{
		case INT2OID:
			return pfo_integer_key(DatumGetInt16(value), sizeof(int16));
		case INT4OID:
		case DATEOID:
			return pfo_integer_key(DatumGetInt32(value), sizeof(int32));
		case INT8OID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
			return pfo_integer_key(DatumGetInt64(value), sizeof(int64));
		case FLOAT4OID:
			return float4_key(DatumGetFloat4(value));
		case FLOAT8OID:
			return float8_key(DatumGetFloat8(value));
		case NUMERICOID:
			return numeric_key(value);
		case BOOLOID:
			return PFO_FILTER_LEAST + (DatumGetBool(value) ? 1 : 0);
		case ANYENUMOID:
			/* pg_upgrade keeps a label's OID. It does not sort as the label does. */
			return pfo_short_key(DatumGetObjectId(value));
		case UUIDOID:
			return pfo_short_key(hash_bytes(DatumGetUUIDP(value)->data, UUID_LEN));
		case TEXTOID:
			/*
			 * The server's hash indexes store this hash too, so it changes only when ICU
			 * does.
			 */
			return pfo_short_key(
				DatumGetUInt32(DirectFunctionCall1Coll(hashtext, collation, value)));
		default:
			elog(ERROR, "type %u has no filter key", type);
	}
}
