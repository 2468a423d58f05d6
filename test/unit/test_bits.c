/*
 * Sketches of bit strings, against a count of their bits one by one.
 */
#include "check.h"
#include "core/bits.h"

static PfoVector
random_bits(int dims)
{
	float *values = ARRAY(float, dims);

	for (int i = 0; i < dims; i++)
		values[i] = (float) (random_between(0, 2) == 0);
	return (PfoVector){dims, dims, NULL, values};
}

static PfoCodec
codec_for(int dims, bool for_jaccard)
{
	return (PfoCodec){.metric = PFO_L2,
					  .padded = pfo_bits_padded(dims),
					  .shuffle = pfo_shuffle_create(dims, 7),
					  .for_jaccard = for_jaccard};
}

static void
check_distances(int dims, bool for_jaccard)
{
	PfoCodec codec = codec_for(dims, for_jaccard);
	size_t size = pfo_bits_size(dims);
	PfoVector vectors[] = {random_bits(dims), random_bits(dims), random_bits(dims)};
	uint8_t *sketches = ARRAY(uint8_t, 3 * size);
	double distances[3];
	PfoBitQuery query;

	describe("%d bits, by share: %d", dims, for_jaccard);
	for (int row = 0; row < 3; row++)
		pfo_bits_sketch(&codec, &vectors[row], sketches + row * size);
	pfo_bit_query(&query, &codec, sketches);
	pfo_bit_distances(&query, sketches, 3, distances);
	for (int row = 0; row < 3; row++)
	{
		double both = naive_dot(vectors[0].values, vectors[row].values, dims);
		double either = -both;

		for (int i = 0; i < dims; i++)
			either += vectors[0].values[i] + vectors[row].values[i];
		CHECK(distances[row] ==
			  (for_jaccard ? 1 - both / fmax(either, 1) : either - both));
	}
}

TEST_EACH_LEVEL(bit_distances_are_exact)
{
	static const int lengths[] = {1, 63, 64, 65, 384, 1025, PFO_MAX_BITS};

	for (int i = 0; i < 2 * COUNT_OF(lengths); i++)
		check_distances(lengths[i / 2], i % 2);
}

TEST(folded_points_keep_distances_and_their_first_coordinates)
{
	enum
	{
		DIMS = 5000,
		CUT = 256
	};
	PfoCodec codec = codec_for(DIMS, false);
	PfoVector vectors[] = {random_bits(DIMS), random_bits(DIMS)};
	uint8_t *sketch = ARRAY(uint8_t, pfo_bits_size(DIMS));
	float *points[] = {ARRAY(float, PFO_FOLD_MAX), ARRAY(float, PFO_FOLD_MAX)};
	float *cut = ARRAY(float, CUT);

	for (int i = 0; i < 2; i++)
	{
		pfo_bits_sketch(&codec, &vectors[i], sketch);
		pfo_sketch_decode(&codec, (const void *) sketch, 1, PFO_FROM_ORIGIN,
						  sqrt(pfo_padded(DIMS)), NULL, points[i]);
	}
	CHECK_NEAR(
		pfo_kernels->exact_l2_squared(points[0], points[1], PFO_FOLD_MAX) /
			pfo_kernels->exact_l2_squared(vectors[0].values, vectors[1].values, DIMS),
		1, 0.15);
	codec.padded = CUT;
	pfo_sketch_decode(&codec, (const void *) sketch, 1, PFO_FROM_ORIGIN,
					  sqrt(pfo_padded(DIMS)), NULL, cut);
	CHECK_SAME_BITS(cut, points[1], CUT);
}
