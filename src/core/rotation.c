/*
 * The random rotation and the shuffle. They are part of the stored format.
 */
#include "core/rotation.h"

#include "core/assert.h"
#include "core/kernels/kernels.h"
#include "core/memory.h"
#include "core/random.h"

#define ROTATION_PURPOSE UINT64_C(0x726f74617465)
#define SHUFFLE_PURPOSE UINT64_C(0x73687566666c65)

PfoRotation *
pfo_rotation_create(int padded, uint64_t seed)
{
	int count = PFO_ROTATION_ROUNDS * padded;
	PfoRotation *rotation = pfo_alloc(sizeof(PfoRotation) + count * sizeof(float));
	PfoRandom random = pfo_random_start(seed, ROTATION_PURPOSE);

	PFO_ASSERT(padded > 0 && padded % 64 == 0);
	rotation->padded = padded;
	rotation->width = 32;
	while (rotation->width * 2 < padded)
		rotation->width *= 2;
	for (int i = 0; i < count; i++)
		rotation->signs[i] = pfo_random_next(&random) >> 63 ? 1.0F : -1.0F;
	return rotation;
}

/*
 * The transform needs a power of two, so the rounds take turns at the ends. It
 * stays narrower than the vector, because the pairing that ends a round would
 * undo its last stage, and the two halves would never meet.
 *
 * The first round is confined to the far end. Otherwise pairing could keep moving
 * a share of one large coordinate to the end whose turn has just passed.
 */
void
pfo_rotate(const PfoRotation *rotation, float *x)
{
	int padded = rotation->padded;
	int width = rotation->width;
	int first = 2 * width == padded ? padded : width;
	int far_end = (padded - width) / 64 * 64;

	pfo_kernels->rotate_round(x + padded - first, rotation->signs, first, 0, first);
	for (int round = 1; round < PFO_ROTATION_ROUNDS; round++)
		pfo_kernels->rotate_round(x, rotation->signs + (size_t) round * padded, padded,
								  round % 2 ? 0 : far_end, width);
}

PfoShuffle *
pfo_shuffle_create(int count, uint64_t seed)
{
	PfoShuffle *shuffle = pfo_alloc(sizeof(PfoShuffle) + count * sizeof(uint16_t));
	PfoRandom random = pfo_random_start(seed, SHUFFLE_PURPOSE);

	PFO_ASSERT(count <= UINT16_MAX + 1);
	shuffle->count = count;
	for (int i = 0; i < count; i++)
	{
		uint32_t other = pfo_random_below(&random, (uint32_t) i + 1);

		shuffle->sources[i] = (uint16_t) i;
		shuffle->sources[i] = shuffle->sources[other];
		shuffle->sources[other] = (uint16_t) i;
	}
	return shuffle;
}
