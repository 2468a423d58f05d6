/*
 * The rotation keeps lengths and angles, and at every length leaves little trace of
 * where in a vector its weight was.
 */
#include "check.h"
#include "core/rotation.h"
#include "core/vector.h"

TEST_EACH_LEVEL(rotation_is_orthonormal)
{
	for (int padded = 64; padded <= 384; padded += 64)
	{
		PfoRotation *rotation = pfo_rotation_create(padded, 1);
		float *axes[384];

		describe("length %d", padded);
		for (int i = 0; i < padded; i++)
		{
			axes[i] = ARRAY(float, padded);
			axes[i][i] = 1;
			pfo_rotate(rotation, axes[i]);
			for (int j = i; j >= 0; j -= 1 + padded / 100)
				CHECK_NEAR(naive_dot(axes[i], axes[j], padded), i == j, 1e-6);
		}
	}
}

/* Rotates a vector that is constant over a range and zero elsewhere. */
static void
check_spread(const PfoRotation *rotation, int from, int count, float *x)
{
	int padded = rotation->padded;
	int eighth = padded / 8;
	double noise = 4 * sqrt(2.0 / eighth);

	describe("length %d, %d values from %d", padded, count, from);
	for (int i = 0; i < padded; i++)
		x[i] = i >= from && i < from + count ? sqrtf((float) padded / (float) count) : 0;
	pfo_rotate(rotation, x);
	CHECK_NEAR(pfo_kernels->exact_dot(x, x, padded) / padded, 1, 1e-5);

	/* Its values should now be like unit normals, with variances within a factor of 2. */
	CHECK_RANGE(pfo_kernels->max_abs(x, padded), 1, 6.5);
	for (int at = 0; at < padded; at += eighth)
		CHECK_RANGE(pfo_kernels->exact_dot(&x[at], &x[at], eighth) / eighth, 0.5 - noise,
					2 + noise);
	CHECK_NEAR(pfo_kernels->exact_dot(x, x, padded / 2) / padded, 0.5,
			   0.1 + 3 / sqrt(padded));
}

TEST(rotation_spreads_any_vector_at_every_length)
{
	float *x = ARRAY(float, PFO_MAX_DIMS);

	for (int padded = 64; padded <= PFO_MAX_DIMS; padded += 64)
	{
		PfoRotation *rotation = pfo_rotation_create(padded, (uint64_t) padded);
		int eighth = padded / 8;

		for (int at = 0; at < padded; at += eighth)
			check_spread(rotation, at + random_between(0, eighth - 1), 1, x);
		check_spread(rotation, eighth * random_between(0, 7), eighth, x);
		check_spread(rotation, 0, padded, x);
		pfo_free(rotation);
	}
}

TEST(rotation_depends_on_the_seed)
{
	float *x = random_floats(384, 1);
	float *y = copy_floats(x, 384);

	pfo_rotate(pfo_rotation_create(384, 1), x);
	pfo_rotate(pfo_rotation_create(384, 2), y);
	CHECK_NEAR(naive_dot(x, y, 384) / naive_dot(x, x, 384), 0, 0.25);
}
