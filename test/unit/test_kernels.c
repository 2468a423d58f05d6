/*
 * Every level of kernels against naive definitions, and bit for bit against the
 * plain level, at awkward lengths and alignments and at the extremes of range.
 */
#include <float.h>

#include "check.h"

#define PLAIN pfo_kernels_at(PFO_KERNELS_PLAIN)

static void
at_each_length(void (*check)(int padded))
{
	static const int lengths[] = {64,  128,	 192,  256,	 384,  512,
								  832, 1024, 2048, 2112, 4160, 16000};

	for (int i = 0; i < COUNT_OF(lengths); i++)
	{
		describe("length %d", lengths[i]);
		check(lengths[i]);
	}
}

TEST(selection_takes_the_best_level_allowed)
{
	const PfoKernels *best = NULL;

	for (PfoKernelLevel level = PFO_KERNELS_PLAIN; level <= PFO_KERNELS_AVX512; level++)
	{
		if (pfo_kernels_at(level))
			best = pfo_kernels_at(level);
		pfo_kernels_select(level);
		CHECK(best != NULL && pfo_kernels == best);
	}
	pfo_kernels_select(PFO_KERNELS_PLAIN);
	CHECK(strcmp(pfo_kernels->name, "plain") == 0);
}

static void
check_exact(int n, double scale)
{
	float *a = random_floats(n, scale);
	float *b = random_floats(n, scale);
	double tolerance = 1e-13 * n * scale * scale;
	double l2 = 0;

	/* Mixed sizes make the order of the sums, and any fusing, show in the last bits. */
	for (int i = 0; i < n; i++)
	{
		a[i] /= (float) (1 << random_between(0, 20));
		l2 += ((double) a[i] - b[i]) * ((double) a[i] - b[i]);
	}

	double got[] = {pfo_kernels->exact_dot(a, b, n),
					pfo_kernels->exact_l2_squared(a, b, n)};
	double plain[] = {PLAIN->exact_dot(a, b, n), PLAIN->exact_l2_squared(a, b, n)};
	PfoCosineTerms terms = pfo_kernels->exact_cosine(a, b, n);
	PfoCosineTerms plain_terms = {plain[0], PLAIN->exact_dot(a, a, n),
								  PLAIN->exact_dot(b, b, n)};

	describe("length %d, scale %g", n, scale);
	CHECK_NEAR(got[0], naive_dot(a, b, n), tolerance);
	CHECK_NEAR(got[1], l2, tolerance);
	CHECK_SAME_BITS(got, plain, 2);
	CHECK_SAME_BITS(&terms, &plain_terms, 1);
}

TEST_EACH_LEVEL(l1_distances)
{
	for (int n = 1; n <= 200; n++)
	{
		float *a = random_floats(n, 1);
		float *b = random_floats(n, 1e-3);
		double got = pfo_kernels->exact_l1(a, b, n);
		double plain = PLAIN->exact_l1(b, a, n);
		double sum = 0;

		for (int i = 0; i < n; i++)
			sum += fabs((double) a[i] - b[i]);
		describe("length %d", n);
		CHECK_NEAR(got, sum, 1e-13 * n);
		CHECK_SAME_BITS(&got, &plain, 1);
	}
}

TEST_EACH_LEVEL(l1_distances_to_sketches)
{
	for (int turn = 0; turn < 12; turn++)
	{
		int bits = turn % 2 ? 8 : 4;
		int padded = 64 * (turn / 2);
		float *point = random_floats(padded, 3);
		float *decoded = ARRAY(float, padded);
		uint8_t *codes = ARRAY(uint8_t, padded * bits / 8);

		for (int i = 0; i < padded * bits / 8; i++)
			codes[i] = (uint8_t) random_between(0, 255);
		PLAIN->sketch_unpack(codes, bits, padded, 0.1F, NULL, 0, decoded);
		describe("%d coordinates of %d bits", padded, bits);
		CHECK_NEAR(pfo_kernels->sketch_l1(codes, bits, padded, 0.1F, point),
				   PLAIN->exact_l1(decoded, point, padded), 1e-5 * padded);
	}
}

TEST_EACH_LEVEL(exact_distances)
{
	for (int n = 0; n <= 130; n++)
	{
		check_exact(n, 1);
		check_exact(n, n % 2 ? 1e-40 : FLT_MAX / 4);
	}
	check_exact(15999, 1);
}

static void
check_floats(int padded)
{
	float *x = random_floats(padded, 1);
	float *y = random_floats(padded, 1);
	float *over_x = copy_floats(x, padded);
	float *over_y = copy_floats(y, padded);

	CHECK_NEAR(pfo_kernels->dot(x, y, padded), naive_dot(x, y, padded), 1e-6 * padded);
	pfo_kernels->combine(over_x, 0.3F, over_x, -1.7F, y, padded);
	pfo_kernels->combine(over_y, 0.3F, x, -1.7F, over_y, padded);
	for (int i = 0; i < padded; i++)
		CHECK(over_x[i] == 0.3F * x[i] - 1.7F * y[i] && over_y[i] == over_x[i]);
	for (int round = 0; round < 128; round++)
	{
		float size = 10 + (float) round;

		x[round < 64 ? round : padded + 63 - round] = round % 3 ? -size : size;
		CHECK(pfo_kernels->max_abs(x, padded) == size);
	}
}

TEST_EACH_LEVEL(dot_max_abs_and_combine)
{
	at_each_length(check_floats);
}

/* One coordinate after the signs and the transform, from the Hadamard matrix itself. */
static double
naive_transform(const float *x, const float *signs, int start, int width, int place)
{
	double sum = 0;

	if (place < start || place >= start + width)
		return x[place] * signs[place];
	for (int i = 0; i < width; i++)
		sum += (__builtin_parity(i & (place - start)) ? -1.0 : 1.0) * x[start + i] *
			   signs[start + i];
	return sum / sqrt(width);
}

static void
check_rotate_round(int padded)
{
	float *x = random_floats(padded, 1);
	float *signs = ARRAY(float, padded);
	int half = padded / 2;

	for (int i = 0; i < padded; i++)
		signs[i] = random_between(0, 1) ? 1 : -1;
	for (int width = 1; width <= padded; width *= 2)
	{
		int start = 64 * random_between(0, (padded - width) / 64);
		float *got = copy_floats(x, padded);
		float *plain = copy_floats(x, padded);

		describe("length %d, start %d, width %d", padded, start, width);
		pfo_kernels->rotate_round(got, signs, padded, start, width);
		PLAIN->rotate_round(plain, signs, padded, start, width);
		CHECK_SAME_BITS(got, plain, padded);
		for (int i = 0; i < half; i += 1 + padded / 100)
		{
			double low = naive_transform(x, signs, start, width, i);
			double high = naive_transform(x, signs, start, width, i + half);

			CHECK_NEAR(got[i], (low + high) / sqrt(2), 1e-5);
			CHECK_NEAR(got[i + half], (low - high) / sqrt(2), 1e-5);
		}
	}
}

TEST_EACH_LEVEL(rotate_round)
{
	at_each_length(check_rotate_round);
}

static int
code_at(const uint8_t *codes, int bits, int i)
{
	return bits == 8 ? codes[i] : codes[i / 64 * 32 + i % 32] >> (i % 64 / 32 * 4) & 15;
}

static void
check_sketch_codes(int padded, int bits)
{
	static const float edges[] = {0, -0.0F, 1e-30F, -1e-30F, 1,		  -1,
								  2, -2,	32,		-32,	 FLT_MAX, -FLT_MAX};
	int top = (1 << bits) - 1;
	float *x = random_floats(padded, top / 12.0);
	float *base = random_floats(padded, 1);
	float *alone = ARRAY(float, padded);
	float *added = copy_floats(base, padded);
	uint8_t *codes = ARRAY(uint8_t, padded * bits / 8);

	for (int i = 0; i < COUNT_OF(edges); i++)
		x[random_between(0, padded - 1)] = edges[i];
	pfo_kernels->sketch_pack(x, 4, bits, padded, codes);
	pfo_kernels->sketch_unpack(codes, bits, padded, 0.3F, NULL, 5, alone);
	pfo_kernels->sketch_unpack(codes, bits, padded, 0.3F, added, -0.7F, added);
	for (int i = 0; i < padded; i++)
	{
		double code = fmin(fmax(floor(x[i] * 4.0) + (1 << (bits - 1)), 0), top);

		CHECK_EQUAL(code_at(codes, bits, i), code);
		CHECK(alone[i] == 0.3F * (float) (code - top / 2.0));
		CHECK(added[i] == alone[i] - 0.7F * base[i]);
	}
}

static void
check_sketch_dot(int padded, int bits, int extreme)
{
	uint8_t *codes = ARRAY(uint8_t, padded * bits / 8);
	int16_t *query = ARRAY(int16_t, padded);
	int64_t expected = 0;

	for (int i = 0; i < padded * bits / 8; i++)
		codes[i] = (uint8_t) (extreme ? 255 : random_between(0, 255));
	for (int i = 0; i < padded; i++)
	{
		query[i] = (int16_t) (extreme ? extreme * 16383 : random_between(-16383, 16383));
		expected += (int64_t) query[i] * code_at(codes, bits, i);
	}
	CHECK_EQUAL(pfo_kernels->sketch_dot(codes, bits, padded, query), expected);
}

static void
check_sketches(int padded)
{
	for (int bits = 4; bits <= 8; bits += 4)
	{
		check_sketch_codes(padded, bits);
		for (int extreme = -1; extreme <= 1; extreme++)
			check_sketch_dot(padded, bits, extreme);
	}
}

TEST_EACH_LEVEL(sketch_pack_unpack_and_dot)
{
	at_each_length(check_sketches);
}

static void
check_rounding(int padded)
{
	float *x = ARRAY(float, padded);
	int16_t *words = ARRAY(int16_t, padded);
	int8_t *bytes = ARRAY(int8_t, padded);
	int8_t *biased = ARRAY(int8_t, padded);

	/* Eighths, so that there are ties at each scale. */
	for (int i = 0; i < padded; i++)
		x[i] = (float) random_between(-504, 504) / 8;

	int32_t word_sum = pfo_kernels->round_int16(x, 260, padded, words);
	int32_t byte_sum = pfo_kernels->round_int8(x, 2, 0, padded, bytes);
	int32_t biased_sum = pfo_kernels->round_int8(x, 1, 64, padded, biased);

	for (int i = 0; i < padded; i++)
	{
		CHECK(words[i] == nearbyint(x[i] * 260.0));
		CHECK(bytes[i] == nearbyint(x[i] * 2.0));
		CHECK(biased[i] == nearbyint(x[i]) + 64);
		word_sum -= words[i];
		byte_sum -= bytes[i];
		biased_sum -= biased[i] - 64;
	}
	CHECK(word_sum == 0 && byte_sum == 0 && biased_sum == 0);
}

TEST_EACH_LEVEL(rounding_to_integers)
{
	at_each_length(check_rounding);
}

static void
check_dots(int padded)
{
	for (int count = 0; count <= 9; count++)
	{
		int extreme = count % 3 - 1;
		int8_t *point = ARRAY(int8_t, padded);
		int8_t *rows = ARRAY(int8_t, count * padded);
		int32_t *out = ARRAY(int32_t, count);

		for (int i = 0; i < padded; i++)
			point[i] = (int8_t) (extreme ? 63 : random_between(0, 63));
		for (int i = 0; i < count * padded; i++)
			rows[i] =
				(int8_t) (extreme && i < padded ? extreme * 63 : random_between(-63, 63));
		pfo_kernels->dots_int8(point, rows, count, padded, out);
		for (int row = 0; row < count; row++)
		{
			int expected = 0;

			for (int i = 0; i < padded; i++)
				expected += point[i] * rows[row * padded + i];
			CHECK_EQUAL(out[row], expected);
		}
	}
}

TEST_EACH_LEVEL(dots_int8)
{
	at_each_length(check_dots);
}

static void
check_residual(int padded)
{
	float *x = random_floats(padded, 1);
	float *mean = random_floats(padded, 1);
	uint8_t *block = ARRAY(uint8_t, 2 * padded);
	uint8_t *expected = ARRAY(uint8_t, 2 * padded);
	int entry = random_between(0, PFO_BLOCK - 1);
	double squared = 0;
	double l1 = 0;
	double signed_mean = 0;
	PfoResidual got;

	for (int i = 0; i < 2 * padded; i++)
	{
		block[i] = (uint8_t) random_between(0, 255);
		expected[i] = i % PFO_BLOCK == entry ? 0 : block[i];
	}
	for (int i = 0; i < padded; i += 7)
		x[i] = mean[i];
	for (int i = 0; i < padded; i++)
	{
		double r = (double) x[i] - mean[i];

		expected[i / 8 * PFO_BLOCK + entry] |= (r > 0) << i % 8;
		squared += r * r;
		l1 += fabs(r);
		signed_mean += r > 0 ? mean[i] : -mean[i];
	}
	got = pfo_kernels->code_residual(x, mean, padded, block + entry);
	CHECK_SAME_BITS(block, expected, 2 * padded);
	CHECK_NEAR(got.squared, squared, 1e-5 * padded);
	CHECK_NEAR(got.l1, l1, 1e-5 * padded);
	CHECK_NEAR(got.mean, signed_mean, 1e-5 * padded);
}

TEST_EACH_LEVEL(code_residual)
{
	at_each_length(check_residual);
}

/* Where the table for coordinates 4 * group to 4 * group + 3 begins. */
static int
table_start(int padded, int group)
{
	return group % 2 * 2 * padded + group / 2 * 16;
}

static void
check_tables_at(int padded, double scale)
{
	float *query = random_floats(padded, scale);
	uint8_t *tables = ARRAY(uint8_t, 4 * padded);
	uint8_t *plain = ARRAY(uint8_t, 4 * padded);
	float step = pfo_kernels->code_tables(query, padded, tables);
	int highest = 0;

	CHECK(step == PLAIN->code_tables(query, padded, plain));
	CHECK_SAME_BITS(tables, plain, 4 * padded);
	CHECK((step == 0) == (scale == 0));
	for (int i = 0; i < 4 * padded; i++)
	{
		int value = tables[table_start(padded, i / 16) + i % 16];
		double product = 0;

		for (int bit = 0; bit < 4; bit++)
			product += (i >> bit & 1 ? 1.0 : -1.0) * query[i / 16 * 4 + bit];
		CHECK_NEAR(value, (step > 0 ? product / step : 0) + PFO_LUT_MAX / 2.0, 0.501);
		highest = value > highest ? value : highest;
	}
	CHECK(scale == 0 || highest == PFO_LUT_MAX);
}

static void
check_tables(int padded)
{
	check_tables_at(padded, 1);
	if (padded > 1024)
		return;
	check_tables_at(padded, 0);
	check_tables_at(padded, 1e-38);
	check_tables_at(padded, 1e36);
}

TEST_EACH_LEVEL(code_tables)
{
	at_each_length(check_tables);
}

static void
check_scan(int padded)
{
	for (int blocks = 0; blocks <= 5; blocks++)
	{
		uint8_t *codes = ARRAY(uint8_t, blocks * 2 * padded);
		uint8_t *tables = ARRAY(uint8_t, 4 * padded);
		uint32_t *sums = ARRAY(uint32_t, blocks * PFO_BLOCK);

		for (int i = 0; i < blocks * 2 * padded; i++)
			codes[i] = (uint8_t) random_between(0, 255);
		for (int i = 0; i < 4 * padded; i++)
			tables[i] =
				(uint8_t) (blocks == 2 ? PFO_LUT_MAX : random_between(0, PFO_LUT_MAX));
		pfo_kernels->code_scan(codes, blocks, padded, tables, sums, &(PfoAhead){0});
		for (int entry = 0; entry < blocks * PFO_BLOCK; entry++)
		{
			int column = entry / PFO_BLOCK * 2 * padded + entry % PFO_BLOCK;
			uint32_t expected = 0;

			for (int group = 0; group < padded / 4; group++)
				expected +=
					tables[table_start(padded, group) +
						   (codes[column + group / 2 * PFO_BLOCK] >> (group % 2 * 4) &
							15)];
			CHECK_EQUAL(sums[entry], expected);
		}
	}
}

TEST_EACH_LEVEL(code_scan)
{
	at_each_length(check_scan);
}

TEST_EACH_LEVEL(code_bounds)
{
	for (int round = 0; round < 200; round++)
	{
		int n = PFO_BLOCK * (round % 9);
		uint32_t *sums = ARRAY(uint32_t, n);
		float *factor = random_floats(n, 1);
		float *offset = random_floats(n, 1);
		double *bounds = ARRAY(double, n);
		double *plain = ARRAY(double, n);
		PfoBoundTerms t = {.base = 3 * random_normal(),
						   .slope = -1e-5,
						   .intercept = 2.5,
						   .reach = round % 4,
						   .slack = round % 5 ? 0.01 : INFINITY,
						   .spread = 0.6,
						   .noise = 0.2,
						   .margin = 0.003};

		for (int i = 0; i < n; i++)
			sums[i] = (uint32_t) random_between(0, 4000 * PFO_LUT_MAX);
		pfo_kernels->code_bounds(sums, factor, offset, n, &t, bounds);
		PLAIN->code_bounds(sums, factor, offset, n, &t, plain);
		CHECK_SAME_BITS(bounds, plain, n);
		for (int i = 0; i < n; i++)
		{
			double f = factor[i];
			double estimate =
				t.base + f * offset[i] + f * t.slope * sums[i] + f * t.intercept;
			double reach = fmin(t.reach, sqrt(fmax(estimate, 0) + t.slack));

			CHECK_NEAR(bounds[i],
					   estimate - reach * (f * t.spread + t.margin) - f * t.noise, 1e-12);
		}
	}
}

TEST_EACH_LEVEL(least_value)
{
	for (int n = PFO_BLOCK; n <= 10 * PFO_BLOCK; n += PFO_BLOCK)
	{
		double *values = ARRAY(double, n);

		for (int i = 0; i < n; i++)
			values[i] = INFINITY;
		CHECK(pfo_kernels->least(values, n) == INFINITY);
		for (int place = 0; place < n; place++)
		{
			for (int i = 0; i < n; i++)
				values[i] = i % 5 ? random_normal() : INFINITY;
			values[place] = values[random_between(place, n - 1)] =
				place % 2 ? -9 : -INFINITY;
			CHECK(pfo_kernels->least(values, n) == values[place]);
		}
	}
}

TEST_EACH_LEVEL(places_below_a_limit)
{
	for (int n = PFO_BLOCK; n <= 256; n += PFO_BLOCK)
	{
		double *values = ARRAY(double, n);
		uint8_t *places = ARRAY(uint8_t, n);

		for (int i = 0; i < n; i++)
			values[i] = i % 5 ? random_normal() : INFINITY;
		for (int at = 0; at < n; at++)
		{
			int count = pfo_kernels->below(values, n, values[at], places);
			int seen = 0;

			for (int i = 0; i < n; i++)
				if (values[i] < values[at])
				{
					CHECK(seen < count);
					CHECK_EQUAL(places[seen], i);
					seen++;
				}
			CHECK_EQUAL(count, seen);
		}
	}
}
