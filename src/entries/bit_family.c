/*
 * The encoding of bit strings, on top of the core.
 */
#include "postgres.h"

#include "core/assert.h"
#include "entries/encoding.h"

static void
bit_prepare(PfoEncoding *encoding, uint64 seed)
{
	encoding->codec = (PfoCodec){.metric = PFO_L2,
								 .padded = pfo_bits_padded(encoding->dims),
								 .shuffle = pfo_shuffle_create(encoding->dims, seed),
								 .for_jaccard = encoding->metric == PFO_JACCARD};
	encoding->sketch_size = pfo_bits_size(encoding->dims);
}

static size_t
bit_encode(const PfoEncoding *encoding, const PfoVector *vector, void *sketch)
{
	pfo_bits_sketch(&encoding->codec, vector, sketch);
	return encoding->sketch_size;
}

static bool
bit_valid(const PfoEncoding *encoding, const void *sketch, size_t size)
{
	return size == encoding->sketch_size;
}

static bool
bit_query(const PfoEncoding *encoding, const PfoVector *vector, PfoAnyQuery *query)
{
	uint8 sketch[PFO_MAX_BITS / 8];

	pfo_bits_sketch(&encoding->codec, vector, sketch);
	pfo_bit_query(&query->bits, &encoding->codec, sketch);
	return query->bits.ones > 0 || encoding->metric == PFO_HAMMING;
}

static void
bit_query_like(const PfoEncoding *encoding, const PfoEntry *entry, PfoAnyQuery *query)
{
	pfo_bit_query(&query->bits, &encoding->codec, (const uint8 *) entry->sketch);
}

static double
bit_key(const PfoAnyQuery *query, double distance)
{
	return distance;
}

static PfoEstimate
bit_estimate(const PfoEncoding *encoding, PfoAnyQuery *query, const void *sketch,
			 size_t size, double deviations)
{
	double distance;

	pfo_bit_distances(&query->bits, sketch, 1, &distance);
	return (PfoEstimate){distance, distance};
}

static bool
bit_bounds(const PfoEncoding *encoding, PfoAnyQuery *query, const char *sketches,
		   int count, double *bounds)
{
	PFO_ASSERT(encoding->bits == 1);
	pfo_bit_distances(&query->bits, (const uint8 *) sketches, count, bounds);
	return true;
}

const PfoFamily pfo_bit_family = {.prepare = bit_prepare,
								  .encode = bit_encode,
								  .valid = bit_valid,
								  .query = bit_query,
								  .query_like = bit_query_like,
								  .key = bit_key,
								  .estimate = bit_estimate,
								  .bounds = bit_bounds};
