/*
 * Sketches of bit strings, and their distances.
 */
#include "core/bits.h"

#include <string.h>

#include "core/assert.h"
#include "core/memory.h"
#include "core/rabitq.h"

static int
words_of(const PfoCodec *codec)
{
	return pfo_padded(codec->shuffle->count) / 64;
}

static uint32_t
count_ones(const PfoCodec *codec, const uint8_t *sketch)
{
	uint32_t ones;

	pfo_kernels->count_bits(sketch, sketch, 1, words_of(codec), true, &ones);
	return ones;
}

void
pfo_bits_sketch(const PfoCodec *codec, const PfoVector *vector, uint8_t *sketch)
{
	const uint16_t *sources = codec->shuffle->sources;

	PFO_ASSERT(vector->dims == codec->shuffle->count);
	memset(sketch, 0, pfo_bits_size(vector->dims));
	for (int i = 0; i < vector->dims; i++)
		sketch[i / 8] |= (vector->values[sources[i]] != 0) << i % 8;
}

void
pfo_bit_query(PfoBitQuery *query, const PfoCodec *codec, const uint8_t *sketch)
{
	size_t size = pfo_bits_size(codec->shuffle->count);

	query->bits = memcpy(pfo_alloc(size), sketch, size);
	query->ones = count_ones(codec, sketch);
	pfo_query_from_sketch(&query->point, codec, (const void *) query->bits, 1);
}

/* Jaccard distance has pgvector's form, so that a tie with a row's own is a tie here. */
void
pfo_bit_distances(const PfoBitQuery *query, const uint8_t *sketches, int count,
				  double *distances)
{
	const PfoCodec *codec = query->point.codec;
	uint32_t differing[PFO_BATCH_MAX];
	uint32_t common[PFO_BATCH_MAX];

	PFO_ASSERT(count <= PFO_BATCH_MAX);
	pfo_kernels->count_bits(query->bits, sketches, count, words_of(codec), false,
							differing);
	if (!codec->for_jaccard)
	{
		for (int i = 0; i < count; i++)
			distances[i] = differing[i];
		return;
	}
	pfo_kernels->count_bits(query->bits, sketches, count, words_of(codec), true, common);
	for (int i = 0; i < count; i++)
		distances[i] =
			common[i] > 0 ? 1 - common[i] / (double) (common[i] + differing[i]) : 1;
}
