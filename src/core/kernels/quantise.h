/*
 * The kernels between floats and small integers, written once for vectors of any
 * width. Beyond what floats.h needs, an instruction set defines:
 *
 *   Ints                    a vector of 32-bit integers
 *   floor_ints, round_ints  from Floats; the second to nearest, ties to even
 *   to_floats(v)            from Ints
 *   widen_bytes(p)          Ints from unsigned bytes in memory
 *   store_int8(p, v, flip)  narrows a run, and XORs each byte with flip
 *   store_int16(p, v)       narrows a run
 *   positive_bits(v)        a bit for each lane of floats above zero
 *   with_sign_of(v, r)      v where r is above zero, and otherwise -v
 *   sum_of_ints(v)
 */
#ifndef PFO_CORE_KERNELS_QUANTISE_H
#define PFO_CORE_KERNELS_QUANTISE_H

#include "core/kernels/floats.h"

/* The values that are narrowed at one time. */
#define RUN 32
#define RUN_VECTORS (RUN / FLOATS)

PRIMITIVE Floats
clamp_floats(Floats v, float low, float high)
{
	return min_floats(max_floats(v, all_floats(low)), all_floats(high));
}

PRIMITIVE Ints
signed_codes(const float *x, float inverse_step, float half)
{
	return floor_ints(clamp_floats(load_floats(x) * inverse_step, -half, half - 1));
}

/* Flipping the top bit of a signed byte adds 128 to it, and 8 to its high half. */
KERNEL void
sketch_pack(const float *x, float inverse_step, int bits, int padded, uint8_t *codes)
{
	const float *end = x + padded;
	Ints run[RUN_VECTORS];

	if (bits == 8)
		for (; x < end; codes += RUN)
		{
			PFO_UNROLL
			for (int k = 0; k < RUN_VECTORS; k++, x += FLOATS)
				run[k] = signed_codes(x, inverse_step, 128);
			store_int8(codes, run, INT8_MIN);
		}
	else
		for (; x < end; x += RUN, codes += RUN)
		{
			PFO_UNROLL
			for (int k = 0; k < RUN_VECTORS; k++, x += FLOATS)
				run[k] = signed_codes(x, inverse_step, 8) + 8 +
						 signed_codes(x + RUN, inverse_step, 8) * 16;
			store_int8(codes, run, INT8_MIN);
		}
}

typedef struct Unpacking
{
	float scale;
	const float *base;
	float base_scale;
	float *out;
} Unpacking;

PRIMITIVE void
unpack_vector(Unpacking u, int at, Ints codes, float middle)
{
	Floats v = u.scale * (to_floats(codes) - middle);

	if (u.base)
		v += u.base_scale * load_floats(&u.base[at]);
	store_floats(&u.out[at], v);
}

KERNEL void
sketch_unpack(const uint8_t *codes, int bits, int padded, float scale, const float *base,
			  float base_scale, float *out)
{
	Unpacking u = {scale, base, base_scale, out};

	if (bits == 8)
		for (int i = 0; i < padded; i += FLOATS)
			unpack_vector(u, i, widen_bytes(&codes[i]), 127.5F);
	else
		for (int start = 0; start < padded; start += 2 * RUN, codes += RUN)
		{
			PFO_UNROLL
			for (int j = 0; j < RUN; j += FLOATS)
			{
				Ints pairs = widen_bytes(&codes[j]);

				unpack_vector(u, start + j, pairs & 15, 7.5F);
				unpack_vector(u, start + j + RUN, pairs >> 4, 7.5F);
			}
		}
}

PRIMITIVE Floats
apart_from(const float *point, Ints codes, float middle, float scale)
{
	return abs_floats(
		fuse_floats(to_floats(codes) - middle, all_floats(-scale), load_floats(point)));
}

KERNEL float
sketch_l1(const uint8_t *codes, int bits, int padded, float scale, const float *point)
{
	Floats sums[4] = {0};
	const float *end = point + padded;

	if (bits == 8)
		while (point < end)
		{
			PFO_UNROLL
			for (int k = 0; k < 4; k++, codes += FLOATS, point += FLOATS)
				sums[k] += apart_from(point, widen_bytes(codes), 127.5F, scale);
		}
	else
		for (; point < end; point += 2 * RUN, codes += RUN)
		{
			PFO_UNROLL
			for (int j = 0; j < RUN; j += FLOATS)
			{
				Ints pairs = widen_bytes(&codes[j]);

				sums[0] += apart_from(&point[j], pairs & 15, 7.5F, scale);
				sums[1] += apart_from(&point[j + RUN], pairs >> 4, 7.5F, scale);
			}
		}
	return sum_of_lanes((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

PRIMITIVE void
round_run(const float *x, float scale, int bias, Ints *run, Ints *sum)
{
	PFO_UNROLL
	for (int k = 0; k < RUN_VECTORS; k++, x += FLOATS)
	{
		Ints rounded = round_ints(load_floats(x) * scale);

		*sum += rounded;
		run[k] = rounded + bias;
	}
}

KERNEL int32_t
round_int16(const float *x, float scale, int padded, int16_t *out)
{
	Ints run[RUN_VECTORS];
	Ints sum = {0};

	for (int i = 0; i < padded; i += RUN)
	{
		round_run(&x[i], scale, 0, run, &sum);
		store_int16(&out[i], run);
	}
	return sum_of_ints(sum);
}

KERNEL int32_t
round_int8(const float *x, float scale, int bias, int padded, int8_t *out)
{
	Ints run[RUN_VECTORS];
	Ints sum = {0};

	for (int i = 0; i < padded; i += RUN)
	{
		round_run(&x[i], scale, bias, run, &sum);
		store_int8(&out[i], run, 0);
	}
	return sum_of_ints(sum);
}

KERNEL PfoResidual
code_residual(const float *x, const float *mean, int padded, uint8_t *column)
{
	/* Two of each, so that an addition seldom waits for the one before it. */
	Floats squared[2] = {0};
	Floats l1[2] = {0};
	Floats signed_mean[2] = {0};

	for (const float *end = x + padded; x < end;)
	{
		uint32_t code = 0;

		PFO_UNROLL
		for (int k = 0; k < RUN_VECTORS; k++, x += FLOATS, mean += FLOATS)
		{
			Floats m = load_floats(mean);
			Floats r = load_floats(x) - m;

			code |= positive_bits(r) << (k * FLOATS);
			squared[k % 2] = fuse_floats(r, r, squared[k % 2]);
			l1[k % 2] += abs_floats(r);
			signed_mean[k % 2] += with_sign_of(m, r);
		}
		PFO_UNROLL
		for (int bit = 0; bit < RUN; bit += 8, column += PFO_BLOCK)
			*column = (uint8_t) (code >> bit);
	}
	return (PfoResidual){sum_of_lanes(squared[0] + squared[1]),
						 sum_of_lanes(l1[0] + l1[1]),
						 sum_of_lanes(signed_mean[0] + signed_mean[1])};
}

PRIMITIVE float
table_step(const float *query, int padded)
{
	Floats widest = all_floats(0);

	for (int i = 0; i < padded; i += FLOATS)
	{
		Floats width = abs_floats(load_floats(&query[i]));

		width += swap_lanes(width, 1);
		widest = max_floats(width + swap_lanes(width, 2), widest);
	}
	return max_of_lanes(widest) / PFO_LUT_MIDDLE;
}

/* Two tables, for steps[0 .. 3] and steps[8 .. 11]. */
PRIMITIVE void
fill_tables(const float *steps, uint8_t *tables)
{
	Ints run[RUN_VECTORS];

	PFO_UNROLL
	for (int k = 0; k < RUN_VECTORS; k++)
	{
		int table = k * FLOATS / 16;
		int pattern = k * FLOATS % 16;
		Floats v = all_floats(PFO_LUT_MIDDLE);

		PFO_UNROLL
		for (int i = 0; i < 4; i++)
			v = fuse_floats(all_floats(steps[8 * table + i]),
							load_floats(&bit_signs[i][pattern]), v);
		run[k] = round_ints(clamp_floats(v, 0, PFO_LUT_MAX));
	}
	store_int8(tables, run, 0);
}

KERNEL float
code_tables(const float *query, int padded, uint8_t *tables)
{
	uint8_t *high_tables = tables + (size_t) padded * 2;
	float step = table_step(query, padded);
	float divisor = step > 0 ? step : 1;

	for (int start = 0; start < padded; start += 64)
	{
		float steps[64];

		for (int i = 0; i < 64; i += FLOATS)
			store_floats(&steps[i], load_floats(&query[start + i]) / divisor);
		for (int i = 0; i < 64; i += 16, tables += RUN, high_tables += RUN)
		{
			fill_tables(&steps[i], tables);
			fill_tables(&steps[i + 4], high_tables);
		}
	}
	return step;
}

#endif
