/*
 * The binary forms, in network byte order. Those of vectors are pgvector's.
 *
 *   dense   int16 dimensions, int16 zero, float4 values
 *   sparse  int32 dimensions, int32 count, int32 zero, int32 indices from 0,
 *           float4 values
 *   ball    float8 radius, vector
 */
#include <math.h>
#include <string.h>

#include "core/memory.h"
#include "types/elements.h"
#include "types/parse.h"

#define WORD 4
#define DENSE_HEADER 4
#define SPARSE_HEADER 12
#define RADIUS_BYTES 8
#define ARRAY_HEADER 12
#define ARRAY_MAX_DIMS 6

/* The bytes of a whole value, and where in them the vector starts. */
typedef struct Message
{
	const uint8_t *bytes;
	int64_t length;
	int64_t start;
} Message;

static inline uint32_t
load_word(const uint8_t *bytes)
{
	return (uint32_t) bytes[0] << 24 | (uint32_t) bytes[1] << 16 |
		   (uint32_t) bytes[2] << 8 | bytes[3];
}

static bool
load_floats(const uint8_t *bytes, int count, float *values, PfoProblem *problem)
{
	for (int i = 0; i < count; i++, bytes += WORD)
	{
		uint32_t word = load_word(bytes);

		memcpy(&values[i], &word, sizeof(word));
	}
	return pfo_check_finite(values, count, problem);
}

static bool
wrong_length(const Message *message, int64_t needed, PfoProblem *problem)
{
	return pfo_refuse(problem, PFO_WRONG_LENGTH, message->length, needed);
}

/*
 * An SQL array starts with its number of dimensions, a flag for NULLs and the type of
 * its elements. No vector does: it would lack dimensions, or misuse the zero field.
 */
static bool
is_array(const uint8_t *bytes, size_t length)
{
	return length >= ARRAY_HEADER && load_word(bytes) >= 1 &&
		   load_word(bytes) <= ARRAY_MAX_DIMS && load_word(bytes + WORD) <= 1 &&
		   load_word(bytes + ARRAY_HEADER - WORD) != 0;
}

static bool
parse_dense(const Message *message, PfoVector *vector, PfoProblem *problem)
{
	const uint8_t *bytes = message->bytes + message->start;
	uint32_t header = load_word(bytes);
	int dims = (int) (header >> 16);
	int64_t needed = message->start + DENSE_HEADER + (int64_t) dims * WORD;

	if (!pfo_check_dims(dims, PFO_MAX_DIMS, problem))
		return false;
	if ((uint16_t) header != 0)
		return pfo_refuse(problem, PFO_RESERVED_FIELD, (uint16_t) header, 0);
	if (message->length != needed)
		return wrong_length(message, needed, problem);

	float *values = pfo_alloc(dims * sizeof(float));

	*vector = (PfoVector){dims, dims, NULL, values};
	return load_floats(bytes + DENSE_HEADER, dims, values, problem);
}

static bool
parse_sparse(const Message *message, PfoVector *vector, PfoProblem *problem)
{
	const uint8_t *bytes = message->bytes + message->start;
	int32_t dims = (int32_t) load_word(bytes);
	int64_t count = load_word(bytes + WORD);
	uint32_t reserved = load_word(bytes + SPARSE_HEADER - WORD);
	int64_t needed = message->start + SPARSE_HEADER + count * 2 * WORD;

	if (count > PFO_MAX_NONZEROS)
		return pfo_refuse(problem, PFO_TOO_MANY_NONZEROS, count, PFO_MAX_NONZEROS);
	if (reserved != 0)
		return pfo_refuse(problem, PFO_RESERVED_FIELD, reserved, 0);
	if (message->length != needed)
		return wrong_length(message, needed, problem);

	const uint8_t *indices = bytes + SPARSE_HEADER;
	float *values = pfo_alloc(count * sizeof(float));

	if (!load_floats(indices + count * WORD, (int) count, values, problem))
		return false;

	PfoWrittenEntry *entries = pfo_alloc(count * sizeof(PfoWrittenEntry));

	for (int64_t i = 0; i < count; i++)
	{
		entries[i].index = (int64_t) (int32_t) load_word(indices + i * WORD) + 1;
		entries[i].value = values[i];
	}

	bool fine = pfo_collect_entries(entries, (int) count, dims, vector, problem);

	pfo_free(entries);
	pfo_free(values);
	return fine;
}

bool
pfo_parse_binary(const uint8_t *bytes, size_t length, bool sparse, PfoVector *vector,
				 double *radius, PfoProblem *problem)
{
	Message message = {bytes, (int64_t) length, radius != NULL ? RADIUS_BYTES : 0};
	int64_t headers = message.start + (sparse ? SPARSE_HEADER : DENSE_HEADER);

	if (radius == NULL && is_array(bytes, length))
		return pfo_refuse(problem, PFO_BINARY_ARRAY, 0, 0);
	if (message.length < headers)
		return wrong_length(&message, headers, problem);
	if (radius != NULL)
	{
		uint64_t bits = (uint64_t) load_word(bytes) << 32 | load_word(bytes + WORD);

		memcpy(radius, &bits, sizeof(bits));
		if (isnan(*radius))
			return pfo_refuse(problem, PFO_NAN_RADIUS, 0, 0);
	}
	return sparse ? parse_sparse(&message, vector, problem)
				  : parse_dense(&message, vector, problem);
}
