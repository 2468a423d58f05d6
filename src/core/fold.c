/*
 * Folding, four bits at a time. It is part of the stored format.
 */
#include "core/fold.h"

#include <math.h>

#include "core/assert.h"
#include "core/kernels/kernels.h"

typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));

#define BITS_OF(n)                                                                       \
	{                                                                                    \
		(n) & 1, (n) >> 1 & 1, (n) >> 2 & 1, (n) >> 3                                    \
	}
#define FOUR_FROM(n) BITS_OF(n), BITS_OF((n) + 1), BITS_OF((n) + 2), BITS_OF((n) + 3)

static const Four nibbles[16] = {FOUR_FROM(0), FOUR_FROM(4), FOUR_FROM(8), FOUR_FROM(12)};

void
pfo_fold_add(const uint8_t *bits, int words, bool for_jaccard, double multiplier,
			 int padded, float *out)
{
	int size = 8 * words;
	uint32_t count = 64 * (uint32_t) words;
	float weight;

	PFO_ASSERT(padded <= PFO_FOLD_MAX);
	if (for_jaccard)
		pfo_kernels->count_bits(bits, bits, 1, words, true, &count);
	weight = (float) (multiplier / sqrt(count > 0 ? count : 1));
	for (int first = 0; first < size; first += PFO_FOLD_MAX / 8)
	{
		int end = first + padded / 8 < size ? first + padded / 8 : size;
		Four *four = (Four *) out;

		for (int i = first; i < end; i++)
		{
			*four++ += weight * nibbles[bits[i] & 15];
			*four++ += weight * nibbles[bits[i] >> 4];
		}
		weight = -weight;
	}
}
