/*
 * Input, output and type modifiers of pfovec, pfosparse and their balls. The
 * forms are described in parse_text.c and parse_binary.c.
 */
#include "postgres.h"

#include "common/shortest_dec.h"
#include "libpq/pqformat.h"
#include "utils/builtins.h"

#include "core/memory.h"
#include "types/opclass.h"
#include "types/parse.h"
#include "types/report.h"

#define UTF8_BYTE_ORDER_MARK "\xef\xbb\xbf"

/* An index and its colon. */
#define INDEX_TEXT_BYTES 11

typedef struct SqlType
{
	const char *name;
	bool sparse;
	bool ball;
} SqlType;

static const SqlType dense_type = {"pfovec", false, false};
static const SqlType sparse_type = {"pfosparse", true, false};
static const SqlType dense_ball_type = {"pfoball", false, true};
static const SqlType sparse_ball_type = {"pfosparseball", true, true};

/* Makes the result of an input or receive function, and frees what the parser made. */
static Datum
finish_input(FunctionCallInfo fcinfo, const SqlType *type, PfoBall parsed)
{
	if (type->ball)
		return pfo_ball_datum(parsed.query, parsed.radius);
	if (!pfo_check_typmod(parsed.query.dims, PG_GETARG_INT32(2), fcinfo->context))
		return (Datum) 0;

	Datum result = pfo_vector_datum(parsed.query);

	pfo_free(unconstify(float *, parsed.query.values));
	if (type->sparse)
		pfo_free(unconstify(int32_t *, parsed.query.indices));
	return result;
}

static Datum
input(FunctionCallInfo fcinfo, const SqlType *type)
{
	const char *text = PG_GETARG_CSTRING(0);
	PfoBall parsed = {0};
	PfoProblem problem;

	/* Windows starts a file with one, and a file may be read as a whole vector. */
	if (strncmp(text, UTF8_BYTE_ORDER_MARK, strlen(UTF8_BYTE_ORDER_MARK)) == 0)
		text += strlen(UTF8_BYTE_ORDER_MARK);
	if (pfo_parse_text(text, type->sparse, &parsed.query,
					   type->ball ? &parsed.radius : NULL, &problem))
		return finish_input(fcinfo, type, parsed);
	pfo_report(&problem, type->name, text, fcinfo->context);
	return (Datum) 0;
}

static Datum
receive(FunctionCallInfo fcinfo, const SqlType *type)
{
	StringInfo message = (StringInfo) PG_GETARG_POINTER(0);
	int length = message->len - message->cursor;
	const uint8 *bytes = (const uint8 *) pq_getmsgbytes(message, length);
	PfoBall parsed = {0};
	PfoProblem problem;

	if (!pfo_parse_binary(bytes, length, type->sparse, &parsed.query,
						  type->ball ? &parsed.radius : NULL, &problem))
		pfo_report(&problem, type->name, NULL, NULL);
	return finish_input(fcinfo, type, parsed);
}

/* Each value gets the fewest digits that read back to the same bits. */
static char *
vector_text(PfoVector vector)
{
	bool sparse = vector.indices != NULL;
	Size entry_bytes = FLOAT_SHORTEST_DECIMAL_LEN + (sparse ? INDEX_TEXT_BYTES : 0);
	char *text = palloc(vector.count * entry_bytes + sizeof("{}/") + INDEX_TEXT_BYTES);
	char *end = text;

	*end++ = sparse ? '{' : '[';
	for (int i = 0; i < vector.count; i++)
	{
		if (i > 0)
			*end++ = ',';
		if (sparse)
		{
			end += pg_ultoa_n((uint32) vector.indices[i] + 1, end);
			*end++ = ':';
		}
		end += float_to_shortest_decimal_bufn(vector.values[i], end);
	}
	*end++ = sparse ? '}' : ']';
	if (sparse)
	{
		*end++ = '/';
		end += pg_ultoa_n(vector.dims, end);
	}
	*end = '\0';
	return text;
}

static Datum
output_ball(PfoBall ball)
{
	return CStringGetDatum(psprintf("<%s,%s>", vector_text(ball.query),
									double_to_shortest_decimal(ball.radius)));
}

static void
send_words(StringInfo message, const void *words, int count)
{
	enlargeStringInfo(message, count * (int) sizeof(uint32));
	for (int i = 0; i < count; i++)
	{
		uint32 word;

		memcpy(&word, (const char *) words + i * sizeof(word), sizeof(word));
		pq_writeint32(message, word);
	}
}

/* The radius is NULL for a bare vector. */
static Datum
send_value(PfoVector vector, const double *radius)
{
	StringInfoData message;

	pq_begintypsend(&message);
	if (radius != NULL)
		pq_sendfloat8(&message, *radius);
	if (vector.indices != NULL)
	{
		pq_sendint32(&message, vector.dims);
		pq_sendint32(&message, vector.count);
		pq_sendint32(&message, 0);
		send_words(&message, vector.indices, vector.count);
	}
	else
	{
		pq_sendint16(&message, vector.dims);
		pq_sendint16(&message, 0);
	}
	send_words(&message, vector.values, vector.count);
	PG_RETURN_BYTEA_P(pq_endtypsend(&message));
}

static Datum
send_ball(PfoBall ball)
{
	return send_value(ball.query, &ball.radius);
}

static Datum
input_typmod(FunctionCallInfo fcinfo, const SqlType *type, int32 limit)
{
	int count;
	const int32 *modifiers = ArrayGetIntegerTypmods(PG_GETARG_ARRAYTYPE_P(0), &count);

	if (count != 1 || modifiers[0] < 1 || modifiers[0] > limit)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("type %s takes one number of dimensions, from 1 to %d", type->name,
					   limit));
	PG_RETURN_INT32(modifiers[0]);
}

/* The cast that the server applies to give a value a type modifier. */
static Datum
fit(FunctionCallInfo fcinfo, PfoView view)
{
	pfo_check_typmod(PFO_GETARG_VECTOR(0, view).dims, PG_GETARG_INT32(1), NULL);
	return PG_GETARG_DATUM(0);
}

PFO_SQL_FUNCTION(pfovec_in, input(fcinfo, &dense_type));
PFO_SQL_FUNCTION(pfovec_recv, receive(fcinfo, &dense_type));
PFO_SQL_FUNCTION(pfovec_out,
				 CStringGetDatum(vector_text(PFO_GETARG_VECTOR(0, pfo_view_dense))));
PFO_SQL_FUNCTION(pfovec_send, send_value(PFO_GETARG_VECTOR(0, pfo_view_dense), NULL));
PFO_SQL_FUNCTION(pfovec_typmod_in, input_typmod(fcinfo, &dense_type, PFO_MAX_DIMS));
PFO_SQL_FUNCTION(pfovec_fit, fit(fcinfo, pfo_view_dense));

PFO_SQL_FUNCTION(pfosparse_in, input(fcinfo, &sparse_type));
PFO_SQL_FUNCTION(pfosparse_recv, receive(fcinfo, &sparse_type));
PFO_SQL_FUNCTION(pfosparse_out,
				 CStringGetDatum(vector_text(PFO_GETARG_VECTOR(0, pfo_view_sparse))));
PFO_SQL_FUNCTION(pfosparse_send, send_value(PFO_GETARG_VECTOR(0, pfo_view_sparse), NULL));
PFO_SQL_FUNCTION(pfosparse_typmod_in,
				 input_typmod(fcinfo, &sparse_type, PFO_MAX_SPARSE_DIMS));
PFO_SQL_FUNCTION(pfosparse_fit, fit(fcinfo, pfo_view_sparse));

PFO_SQL_FUNCTION(pfoball_in, input(fcinfo, &dense_ball_type));
PFO_SQL_FUNCTION(pfoball_recv, receive(fcinfo, &dense_ball_type));
PFO_SQL_FUNCTION(pfosparseball_in, input(fcinfo, &sparse_ball_type));
PFO_SQL_FUNCTION(pfosparseball_recv, receive(fcinfo, &sparse_ball_type));
PFO_SQL_FUNCTION(pfoball_out, output_ball(pfo_ball_read(PG_GETARG_DATUM(0))));
PFO_SQL_FUNCTION(pfoball_send, send_ball(pfo_ball_read(PG_GETARG_DATUM(0))));
