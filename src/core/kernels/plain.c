/*
 * The kernels in portable C, which define what the other levels compute.
 *
 * Every level gives the same bits as these, except in dot(), sketch_l1() and the three
 * sums of code_residual(), whose order is free.
 */
#include <string.h>

#include "core/kernels/levels.h"

/* Single-precision sums run in lanes too, or the compiler could not vectorise them. */
#define LANES PFO_EXACT_LANES

static float
total(const float *lanes, int n)
{
	float sum = 0;

	for (int i = 0; i < n; i++)
		sum += lanes[i];
	return sum;
}

static double
exact_dot(const float *a, const float *b, int n)
{
	double lanes[LANES] = {0};

	for (; n >= LANES; n -= LANES, a += LANES, b += LANES)
		for (int i = 0; i < LANES; i++)
			lanes[i] += (double) a[i] * b[i];
	for (int i = 0; i < n; i++)
		lanes[i] += (double) a[i] * b[i];
	return pfo_fold_lanes(lanes);
}

static inline double
squared_difference(double a, double b)
{
	return (a - b) * (a - b);
}

static double
exact_l2_squared(const float *a, const float *b, int n)
{
	double lanes[LANES] = {0};

	for (; n >= LANES; n -= LANES, a += LANES, b += LANES)
		for (int i = 0; i < LANES; i++)
			lanes[i] += squared_difference(a[i], b[i]);
	for (int i = 0; i < n; i++)
		lanes[i] += squared_difference(a[i], b[i]);
	return pfo_fold_lanes(lanes);
}

static double
exact_l1(const float *a, const float *b, int n)
{
	double lanes[LANES] = {0};

	for (; n >= LANES; n -= LANES, a += LANES, b += LANES)
		for (int i = 0; i < LANES; i++)
			lanes[i] += fabs((double) a[i] - b[i]);
	for (int i = 0; i < n; i++)
		lanes[i] += fabs((double) a[i] - b[i]);
	return pfo_fold_lanes(lanes);
}

static PfoCosineTerms
exact_cosine(const float *a, const float *b, int n)
{
	return (PfoCosineTerms){exact_dot(a, b, n), exact_dot(a, a, n), exact_dot(b, b, n)};
}

static float
dot(const float *a, const float *b, int padded)
{
	float lanes[LANES] = {0};

	for (const float *end = a + padded; a < end; a += LANES, b += LANES)
		for (int i = 0; i < LANES; i++)
			lanes[i] += a[i] * b[i];
	return total(lanes, LANES);
}

/* Magnitudes order as their bits do, and a maximum of integers vectorises. */
static float
max_abs(const float *x, int padded)
{
	int32_t largest = 0;
	float result;

	for (int i = 0; i < padded; i++)
	{
		int32_t bits;

		memcpy(&bits, &x[i], sizeof(bits));
		bits &= INT32_MAX;
		largest = bits > largest ? bits : largest;
	}
	memcpy(&result, &largest, sizeof(result));
	return result;
}

static void
combine(float *out, float a, const float *x, float b, const float *y, int padded)
{
	for (int i = 0; i < padded; i++)
		out[i] = a * x[i] + b * y[i];
}

static inline void
butterflies(float *restrict low, float *restrict high, int n, float scale)
{
	for (int i = 0; i < n; i++)
	{
		float sum = low[i] + high[i];

		high[i] = (low[i] - high[i]) * scale;
		low[i] = sum * scale;
	}
}

static void
rotate_round(float *x, const float *signs, int padded, int start, int width)
{
	float scale = pfo_hadamard_scale(width);

	for (int i = 0; i < padded; i++)
		x[i] *= signs[i];
	for (int stride = 1; stride < width; stride *= 2)
		for (int i = start; i < start + width; i += 2 * stride)
			butterflies(&x[i], &x[i + stride], stride, 1);
	for (int i = start; i < start + width; i++)
		x[i] *= scale;
	butterflies(x, &x[padded / 2], padded / 2, PFO_SQRT_HALF);
}

static inline float
clamp(float x, float low, float high)
{
	x = x > low ? x : low;
	return x < high ? x : high;
}

static inline int
sketch_code(float steps, int half)
{
	float clamped = clamp(steps, (float) -half, (float) (half - 1));
	int whole = (int) clamped;

	return whole - ((float) whole > clamped) + half;
}

static void
sketch_pack(const float *x, float inverse_step, int bits, int padded, uint8_t *codes)
{
	if (bits == 8)
		for (int i = 0; i < padded; i++)
			codes[i] = (uint8_t) sketch_code(x[i] * inverse_step, 128);
	else
		for (const float *end = x + padded; x < end; x += 64, codes += 32)
			for (int j = 0; j < 32; j++)
				codes[j] = (uint8_t) (sketch_code(x[j] * inverse_step, 8) |
									  sketch_code(x[j + 32] * inverse_step, 8) << 4);
}

/* The codes of the 64 coordinates from start on, a byte each. */
static inline void
sketch_group(const uint8_t *codes, int bits, int start, uint8_t *restrict group)
{
	if (bits == 8)
		memcpy(group, &codes[start], 64);
	else
		for (int j = 0; j < 32; j++)
		{
			group[j] = codes[start / 2 + j] & 15;
			group[j + 32] = codes[start / 2 + j] >> 4;
		}
}

static void
sketch_unpack(const uint8_t *codes, int bits, int padded, float scale, const float *base,
			  float base_scale, float *out)
{
	float middle = (float) ((1 << bits) - 1) / 2;

	for (int start = 0; start < padded; start += 64)
	{
		uint8_t group[64];

		sketch_group(codes, bits, start, group);
		for (int j = 0; j < 64; j++)
		{
			float value = scale * ((float) group[j] - middle);

			out[start + j] = base ? value + base_scale * base[start + j] : value;
		}
	}
}

static int64_t
sketch_dot(const uint8_t *codes, int bits, int padded, const int16_t *query)
{
	int64_t sum = 0;

	for (int start = 0; start < padded; start += 64, query += 64)
	{
		uint8_t group[64];
		int32_t part = 0;

		sketch_group(codes, bits, start, group);
		for (int j = 0; j < 64; j++)
			part += group[j] * query[j];
		sum += part;
	}
	return sum;
}

static int32_t
round_int16(const float *x, float scale, int padded, int16_t *out)
{
	int32_t sum = 0;

	for (int i = 0; i < padded; i++)
	{
		out[i] = (int16_t) lrintf(x[i] * scale);
		sum += out[i];
	}
	return sum;
}

static int32_t
round_int8(const float *x, float scale, int bias, int padded, int8_t *out)
{
	int32_t sum = 0;

	for (int i = 0; i < padded; i++)
	{
		int32_t value = (int32_t) lrintf(x[i] * scale);

		out[i] = (int8_t) (value + bias);
		sum += value;
	}
	return sum;
}

static void
dots_int8(const int8_t *point, const int8_t *rows, int count, int padded, int32_t *out)
{
	for (int row = 0; row < count; row++, rows += padded)
	{
		int32_t sum = 0;

		for (int i = 0; i < padded; i++)
			sum += point[i] * rows[i];
		out[row] = sum;
	}
}

static PfoResidual
code_residual(const float *x, const float *mean, int padded, uint8_t *column)
{
	float squared[8] = {0};
	float l1[8] = {0};
	float signed_mean[8] = {0};

	for (const float *end = x + padded; x < end; x += 8, mean += 8, column += PFO_BLOCK)
	{
		int code = 0;

		for (int i = 0; i < 8; i++)
		{
			float residual = x[i] - mean[i];
			int positive = residual > 0;

			code |= positive << i;
			squared[i] += residual * residual;
			l1[i] += fabsf(residual);
			signed_mean[i] += (float) (2 * positive - 1) * mean[i];
		}
		*column = (uint8_t) code;
	}
	return (PfoResidual){total(squared, 8), total(l1, 8), total(signed_mean, 8)};
}

static void
fill_table(const float *query, float divisor, uint8_t *table)
{
	for (int pattern = 0; pattern < 16; pattern++)
	{
		float value = PFO_LUT_MIDDLE;

		for (int i = 0; i < 4; i++)
			value += (pattern >> i & 1 ? query[i] : -query[i]) / divisor;
		table[pattern] = (uint8_t) lrintf(clamp(value, 0, PFO_LUT_MAX));
	}
}

static float
code_tables(const float *query, int padded, uint8_t *tables)
{
	uint8_t *high_tables = tables + (size_t) padded * 2;
	float widest = 0;
	float step;

	for (const float *q = query; q < query + padded; q += 4)
	{
		float width = (fabsf(q[0]) + fabsf(q[1])) + (fabsf(q[2]) + fabsf(q[3]));

		widest = width > widest ? width : widest;
	}
	step = widest / PFO_LUT_MIDDLE;

	/* The step of a tiny query has no inverse in single precision, so divide. */
	for (int i = 0; i < padded; i += 8, tables += 16, high_tables += 16)
	{
		fill_table(&query[i], step > 0 ? step : 1, tables);
		fill_table(&query[i + 4], step > 0 ? step : 1, high_tables);
	}
	return step;
}

static void
code_scan(const uint8_t *codes, int blocks, int padded, const uint8_t *tables,
		  uint32_t *sums, PfoAhead *ahead)
{
	int bytes = 2 * padded; /* of a block, and of each half of the tables */

	pfo_prefetch_some(ahead, (size_t) blocks * (bytes + PFO_BLOCK_HEAD));
	for (int block = 0; block < blocks; block++, codes += bytes)
		for (int entry = 0; entry < PFO_BLOCK; entry++)
		{
			uint32_t sum = 0;

			for (int at = 0; at < bytes; at += 16)
				sum += tables[at + (codes[at + entry] & 15)] +
					   tables[bytes + at + (codes[at + entry] >> 4)];
			*sums++ = sum;
		}
}

static void
code_bounds(const uint32_t *sums, const float *factor, const float *offset, int n,
			const PfoBoundTerms *terms, double *bounds)
{
	const PfoBoundTerms t = *terms;

	for (int i = 0; i < n; i++)
	{
		double estimate =
			t.base + factor[i] * (offset[i] + t.slope * sums[i] + t.intercept);
		double root = sqrt((estimate > 0 ? estimate : 0) + t.slack);
		double reach = root < t.reach ? root : t.reach;

		bounds[i] =
			estimate - factor[i] * (t.spread * reach + t.noise) - t.margin * reach;
	}
}

static double
least(const double *values, int n)
{
	double lowest = INFINITY;

	for (int i = 0; i < n; i++)
		lowest = values[i] < lowest ? values[i] : lowest;
	return lowest;
}

static int
below(const double *values, int n, double limit, uint8_t *places)
{
	int count = 0;

	for (int i = 0; i < n; i++)
		if (values[i] < limit)
			places[count++] = (uint8_t) i;
	return count;
}

static float
sketch_l1(const uint8_t *codes, int bits, int padded, float scale, const float *point)
{
	float lanes[LANES] = {0};
	float apart[64];

	for (int start = 0; start < padded; start += 64)
	{
		sketch_unpack(&codes[start * bits / 8], bits, 64, scale, &point[start], -1,
					  apart);
		for (int at = 0; at < 64; at += LANES)
			for (int i = 0; i < LANES; i++)
				lanes[i] += fabsf(apart[at + i]);
	}
	return total(lanes, LANES);
}

static void
count_bits(const uint8_t *query, const uint8_t *rows, int count, int words, bool common,
		   uint32_t *out)
{
	pfo_count_bits(query, rows, count, words, common, out);
}

const PfoKernels pfo_kernels_plain = PFO_KERNEL_TABLE("plain");
