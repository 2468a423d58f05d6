/*
 * Keys: that they act as independent hyperplanes, and that costs tell which bits
 * a neighbour is likely to differ in.
 */
#include <float.h>

#include "shapes.h"

/* The first has too few coordinates for one to each bit of the paper's shape. */
static const int lengths[] = {64, 384};

static float *
neighbour_of(const float *x, int padded, double degrees)
{
	float *y = random_floats(padded, sin(degrees * M_PI / 180));

	pfo_kernels->combine(y, 1, y, (float) cos(degrees * M_PI / 180), x, padded);
	return y;
}

TEST(key_bits_differ_in_proportion_to_the_angle)
{
	for (int i = 0; i < COUNT_OF(lengths); i++)
		for (int degrees = 10; degrees <= 90; degrees += 40)
		{
			PfoLshHasher *hasher = pfo_lsh_create(&paper_shape, lengths[i], 7);
			int differing = 0;

			for (int pair = 0; pair < 300; pair++)
			{
				float *x = random_floats(lengths[i], 1);
				float *y = neighbour_of(x, lengths[i], degrees);

				for (int table = 0; table < 10; table++)
					differing += __builtin_popcount(
						(uint32_t) (pfo_lsh_address(hasher, table, x) ^
									pfo_lsh_address(hasher, table, y)));
			}
			describe("length %d, %d degrees", lengths[i], degrees);
			CHECK_NEAR(differing / (300.0 * 10 * 32), degrees / 180.0, 0.015);
		}
}

#define SAMPLE_WORDS 32
#define SAMPLES (64 * SAMPLE_WORDS)
#define ALL_BITS 320

static double
correlation(const uint64_t *a, const uint64_t *b)
{
	int differing = 0;

	for (int i = 0; i < SAMPLE_WORDS; i++)
		differing += __builtin_popcountll(a[i] ^ b[i]);
	return 1 - 2.0 * differing / SAMPLES;
}

static void
check_independence(int padded, double largest_allowed, double typical_allowed)
{
	PfoLshHasher *hasher = pfo_lsh_create(&paper_shape, padded, 7);
	uint64_t(*bits)[SAMPLE_WORDS] = (void *) ARRAY(uint64_t, ALL_BITS * SAMPLE_WORDS);
	uint64_t zeros[SAMPLE_WORDS] = {0};
	float *x = ARRAY(float, padded);
	double squares = 0;

	for (int sample = 0; sample < SAMPLES; sample++)
	{
		fill_normal(x, padded, 1);
		for (int table = 0; table < 10; table++)
		{
			uint64_t address = pfo_lsh_address(hasher, table, x);

			for (int bit = 0; bit < 32; bit++)
				bits[table * 32 + bit][sample / 64] |= (address >> bit & 1)
													   << sample % 64;
		}
	}
	for (int a = 0; a < ALL_BITS; a++)
	{
		CHECK_NEAR(correlation(bits[a], zeros), 0, 0.1);
		for (int b = 0; b < a; b++)
		{
			double c = correlation(bits[a], bits[b]);

			CHECK_NEAR(c, 0, largest_allowed);
			squares += c * c;
		}
	}
	CHECK_RANGE(sqrt(squares / (ALL_BITS * (ALL_BITS - 1) / 2.0)), 0, typical_allowed);
}

/* Truly random hyperplanes in 64 dimensions give bits that correlate by 0.08. */
TEST(key_bits_are_nearly_independent)
{
	check_independence(384, 0.12, 0.025);
	check_independence(64, 0.6, 0.085);
}

TEST(partitions_follow_from_keys_and_are_balanced)
{
	for (int key_bits = 1; key_bits <= 10; key_bits++)
	{
		PfoLshShape shape = {2, 8, 0, 4, 7, (uint16_t) key_bits};
		PfoLshHasher *hasher = pfo_lsh_create(&shape, 64, 3);
		uint64_t *seen = ARRAY(uint64_t, 1 << key_bits);

		for (int round = 0; round < 500; round++)
		{
			float *x = random_floats(64, 1);
			uint64_t address = pfo_lsh_address(hasher, 1, x);
			uint64_t *known = &seen[address % (1U << key_bits)];

			CHECK(*known == 0 || *known == address + 1);
			*known = address + 1;

			/* With no ties, the opposite vector is on the other side of every plane. */
			pfo_kernels->combine(x, -1, x, 0, x, 64);
			CHECK_EQUAL(pfo_lsh_address(hasher, 1, x) ^ address,
						(1U << (8 + key_bits)) - 1);
		}
	}
}

static void
check_costs(const PfoLshShape *shape, int padded)
{
	static const float scales[] = {1e-30F, 1e30F, 0, FLT_MAX / 4};
	PfoLshHasher *hasher = pfo_lsh_create(shape, padded, 11);
	int bits = pfo_address_bits(shape);
	int table = shape->tables - 1;
	float *x = random_floats(padded, 1);
	float *y = ARRAY(float, padded);
	float *costs = ARRAY(float, bits);
	float *scaled = ARRAY(float, bits);
	uint64_t address = pfo_lsh_address_costs(hasher, table, x, costs);

	CHECK_EQUAL(address, pfo_lsh_address(hasher, table, x));
	CHECK_EQUAL(address >> bits, 0);
	for (int s = 0; s < COUNT_OF(scales); s++)
	{
		pfo_kernels->combine(y, scales[s], x, 0, x, padded);
		CHECK(pfo_lsh_address_costs(hasher, table, y, scaled) == address || s >= 2);
		for (int i = 0; i < bits; i++)
		{
			CHECK(scaled[i] > 0 && isfinite(scaled[i]));
			CHECK(fabsf(scaled[i] - costs[i]) < 1e-4F || s >= 2);
		}
	}
}

TEST(costs_are_positive_and_free_of_scale)
{
	for (int i = 0; i < COUNT_OF(odd_shapes); i++)
	{
		describe("shape %d", i);
		check_costs(&odd_shapes[i], 64);
		check_costs(&odd_shapes[i], 2048);
	}
}

static void
check_odds(int padded, int from, int to)
{
	PfoLshHasher *hasher = pfo_lsh_create(&paper_shape, padded, 5);
	double outcomes[4][2] = {{0}};
	double cost_sums[4] = {0};
	float costs[36];

	for (int pair = 0; pair < 2000; pair++)
	{
		float *x = random_floats(padded, 1);
		float *y = neighbour_of(x, padded, 40);

		for (int table = 0; table < 10; table++)
		{
			uint64_t differing = pfo_lsh_address_costs(hasher, table, x, costs) ^
								 pfo_lsh_address(hasher, table, y);

			for (int i = from; i < to; i++)
				if (costs[i] < 4)
				{
					outcomes[(int) costs[i]][differing >> (35 - i) & 1]++;
					cost_sums[(int) costs[i]] += costs[i];
				}
		}
	}
	for (int band = 0; band < 4; band++)
	{
		double cost = cost_sums[band] / (outcomes[band][0] + outcomes[band][1]);

		describe("length %d, bits from %d, cost %g", padded, from, cost);
		CHECK_NEAR(log(outcomes[band][0] / outcomes[band][1]), cost, 0.1 + 0.25 * cost);
	}
}

TEST(costs_are_the_log_odds_that_a_neighbour_agrees)
{
	for (int i = 0; i < COUNT_OF(lengths); i++)
	{
		check_odds(lengths[i], 0, 4);
		check_odds(lengths[i], 4, 36);
	}
}

TEST(coordinates_spread_over_partitions_and_trees)
{
	PfoLshHasher *hasher = pfo_lsh_create(&paper_shape, 0, 9);
	int partitions[16] = {0};
	int trees[16] = {0};

	for (uint32_t i = 0; i < 16000; i++)
	{
		uint64_t address = pfo_lsh_term_address(hasher, i << 15);

		CHECK_EQUAL(address >> 36, 0);
		partitions[address >> 32]++;
		trees[address >> 28 & 15]++;
	}
	for (int i = 0; i < 16; i++)
	{
		CHECK_RANGE(partitions[i], 300, 2500);
		CHECK_RANGE(trees[i], 850, 1150);
	}
}
