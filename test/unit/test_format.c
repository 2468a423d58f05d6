/*
 * Pins what is derived from an index's seed. If one of these changes, existing
 * indexes give wrong answers: change the format version, not just the number.
 */
#include "core/bloom.h"
#include "core/postings.h"
#include "core/rotation.h"
#include "shapes.h"

#define SEED UINT64_C(0x0123456789abcdef)

static uint64_t
digest(uint64_t so_far, uint64_t value)
{
	return pfo_mix(so_far + value + 1);
}

/* The first outputs of SplitMix64 from state 0 are published with it. */
TEST(generator_is_pinned)
{
	PfoRandom random = {0};

	CHECK_EQUAL(pfo_random_next(&random), 0xe220a8397b1dcdaf);
	CHECK_EQUAL(pfo_random_next(&random), 0x6e789e6aa1b965f4);
	random = pfo_random_start(SEED, 1);
	CHECK_EQUAL(pfo_random_next(&random), 0xeffeed903a70cd2e);
	CHECK_EQUAL(pfo_random_below(&random, 1000000), 803469);
}

TEST_EACH_LEVEL(rotation_is_pinned)
{
	static const int lengths[] = {64, 192, 384, 832, 1024, 16000};
	uint64_t all = 0;

	for (int i = 0; i < COUNT_OF(lengths); i++)
	{
		float *x = ARRAY(float, lengths[i]);

		for (int j = 0; j < lengths[i]; j++)
			x[j] = (float) (j % 17 - 5);
		pfo_rotate(pfo_rotation_create(lengths[i], SEED), x);
		for (int j = 0; j < lengths[i]; j++)
			all = digest(all, (uint64_t) lrintf(x[j] * 16));
	}
	CHECK_EQUAL(all, 0x2e61967edb48f8ee);
}

TEST(shuffle_is_pinned)
{
	const PfoShuffle *shuffle = pfo_shuffle_create(64000, SEED);
	uint64_t all = 0;

	for (int i = 0; i < shuffle->count; i++)
		all = digest(all, shuffle->sources[i]);
	CHECK_EQUAL(all, 0x6e8331e132c2101b);
}

TEST(addresses_are_pinned)
{
	uint64_t dense = 0;
	uint64_t sparse = 0;
	float x[384];

	for (int i = 0; i < COUNT_OF(x); i++)
		x[i] = (float) (pfo_mix((uint64_t) i) % 1001) - 500;
	for (int s = 0; s < COUNT_OF(odd_shapes); s++)
	{
		const PfoLshShape *shape = &odd_shapes[s];
		PfoLshHasher *narrow = pfo_lsh_create(shape, 64, SEED);
		PfoLshHasher *wide = pfo_lsh_create(shape, 384, SEED);
		PfoLshHasher *bare = pfo_lsh_create(shape, 0, SEED);

		for (int t = 0; t < shape->tables; t++)
			dense = digest(digest(dense, pfo_lsh_address(narrow, t, x)),
						   pfo_lsh_address(wide, t, x));
		for (uint32_t coordinate = 0; coordinate < 2000000000; coordinate += 99999989)
			sparse = digest(sparse, pfo_lsh_term_address(bare, coordinate));
	}
	CHECK_EQUAL(dense, 0x5d3f08f6b8fc4505);
	CHECK_EQUAL(sparse, 0x00419da08c6951a9);
}

TEST(bloom_hashes_are_pinned)
{
	uint8_t block[PFO_BLOOM_BLOCK_BYTES] = {0};
	uint64_t all = 0;

	for (uint64_t key = 0; key < 20; key++)
	{
		all = digest(all, pfo_bloom_block(key * SEED, 1000003));
		pfo_bloom_add(block, key * SEED);
	}
	for (int i = 0; i < COUNT_OF(block); i++)
		all = digest(all, block[i]);
	CHECK_EQUAL(all, 0xd3150699451378e7);
}

TEST(weight_drops_are_pinned)
{
	uint64_t all = 0;

	for (int i = 0; i < COUNT_OF(pfo_weight_drops); i++)
		all = digest(all, pfo_weight_drops[i]);
	CHECK_EQUAL(all, 0x2846035f3a85d348);
}
