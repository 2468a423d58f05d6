/*
 * The floating-point kernels, written once for vectors of any width.
 *
 * The file of an instruction set includes this after it has defined:
 *
 *   KERNEL, PRIMITIVE   what precedes a function, and one that is inlined
 *   FLOATS_LOG2         2, 3 or 4, for the number of floats in a vector
 *   Floats, Doubles     vector types, on which the arithmetic operators work
 *   swap_lanes(v, s)    exchanges lanes i and i ^ s
 *   widen_floats(p)     a vector of doubles from floats in memory
 *   widen_first(p, n)   the same from n floats, with zeros after them
 *   widen_sums(p)       the same from integers below 2^31
 *   at_most(a, b)       a bit for each lane of doubles where a <= b
 *
 * and least_in_all_lanes(), and the lane-by-lane all_, fuse_, min_, max_, abs_
 * and sqrt_ functions.
 */
#ifndef PFO_CORE_KERNELS_FLOATS_H
#define PFO_CORE_KERNELS_FLOATS_H

#include <string.h>

#include "core/kernels/levels.h"

#define FLOATS (1 << FLOATS_LOG2)
#define DOUBLES (FLOATS / 2)
#define EXACT_VECTORS (PFO_EXACT_LANES / DOUBLES)

/* Row i has +1 where bit i of the column's number is set. */
static const float bit_signs[4][16] = {
	{-1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1},
	{-1, -1, 1, 1, -1, -1, 1, 1, -1, -1, 1, 1, -1, -1, 1, 1},
	{-1, -1, -1, -1, 1, 1, 1, 1, -1, -1, -1, -1, 1, 1, 1, 1},
	{-1, -1, -1, -1, -1, -1, -1, -1, 1, 1, 1, 1, 1, 1, 1, 1}};

PRIMITIVE Floats
load_floats(const float *from)
{
	Floats v;

	memcpy(&v, from, sizeof(v));
	return v;
}

PRIMITIVE Doubles
load_doubles(const double *from)
{
	Doubles v;

	memcpy(&v, from, sizeof(v));
	return v;
}

PRIMITIVE void
store_floats(float *to, Floats v)
{
	memcpy(to, &v, sizeof(v));
}

PRIMITIVE float
sum_of_lanes(Floats v)
{
	PFO_UNROLL
	for (int bit = 0; bit < FLOATS_LOG2; bit++)
		v += swap_lanes(v, 1 << bit);
	return v[0];
}

PRIMITIVE float
max_of_lanes(Floats v)
{
	PFO_UNROLL
	for (int bit = 0; bit < FLOATS_LOG2; bit++)
		v = max_floats(v, swap_lanes(v, 1 << bit));
	return v[0];
}

typedef enum ExactKind
{
	EXACT_DOT,
	EXACT_L2,
	EXACT_L1,
	EXACT_COSINE
} ExactKind;

typedef struct ExactSums
{
	Doubles both[EXACT_VECTORS];
	Doubles left[EXACT_VECTORS];
	Doubles right[EXACT_VECTORS];
} ExactSums;

PRIMITIVE void
exact_add(ExactKind kind, ExactSums *sums, int k, Doubles a, Doubles b)
{
	if (kind == EXACT_L2)
		sums->both[k] += (a - b) * (a - b);
	else if (kind == EXACT_L1)
		sums->both[k] += max_doubles(a - b, b - a);
	else
		sums->both[k] = fuse_doubles(a, b, sums->both[k]);
	if (kind == EXACT_COSINE)
	{
		sums->left[k] = fuse_doubles(a, a, sums->left[k]);
		sums->right[k] = fuse_doubles(b, b, sums->right[k]);
	}
}

PRIMITIVE double
exact_fold(const Doubles *sums)
{
	double lanes[PFO_EXACT_LANES];

	memcpy(lanes, sums, sizeof(lanes));
	return pfo_fold_lanes(lanes);
}

/* The compiler drops the sums that a kind leaves at zero and its caller ignores. */
PRIMITIVE PfoCosineTerms
exact(ExactKind kind, const float *a, const float *b, int n)
{
	ExactSums sums;

	PFO_UNROLL
	for (int k = 0; k < EXACT_VECTORS; k++)
		sums.both[k] = sums.left[k] = sums.right[k] = all_doubles(0);
	for (; n >= PFO_EXACT_LANES; n -= PFO_EXACT_LANES)
	{
		PFO_UNROLL
		for (int k = 0; k < EXACT_VECTORS; k++, a += DOUBLES, b += DOUBLES)
			exact_add(kind, &sums, k, widen_floats(a), widen_floats(b));
	}
	PFO_UNROLL
	for (int k = 0, at = 0; k < EXACT_VECTORS; k++, at += DOUBLES)
		if (at < n)
			exact_add(kind, &sums, k, widen_first(&a[at], n - at),
					  widen_first(&b[at], n - at));
	return (PfoCosineTerms){exact_fold(sums.both), exact_fold(sums.left),
							exact_fold(sums.right)};
}

KERNEL double
exact_dot(const float *a, const float *b, int n)
{
	return exact(EXACT_DOT, a, b, n).dot;
}

KERNEL double
exact_l2_squared(const float *a, const float *b, int n)
{
	return exact(EXACT_L2, a, b, n).dot;
}

KERNEL double
exact_l1(const float *a, const float *b, int n)
{
	return exact(EXACT_L1, a, b, n).dot;
}

KERNEL PfoCosineTerms
exact_cosine(const float *a, const float *b, int n)
{
	return exact(EXACT_COSINE, a, b, n);
}

KERNEL float
dot(const float *a, const float *b, int padded)
{
	Floats sums[4] = {0};

	for (const float *end = a + padded; a < end;)
	{
		PFO_UNROLL
		for (int k = 0; k < 4; k++, a += FLOATS, b += FLOATS)
			sums[k] = fuse_floats(load_floats(a), load_floats(b), sums[k]);
	}
	return sum_of_lanes((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

KERNEL float
max_abs(const float *x, int padded)
{
	Floats most[4] = {0};

	for (const float *end = x + padded; x < end;)
	{
		PFO_UNROLL
		for (int k = 0; k < 4; k++, x += FLOATS)
			most[k] = max_floats(most[k], abs_floats(load_floats(x)));
	}
	return max_of_lanes(
		max_floats(max_floats(most[0], most[1]), max_floats(most[2], most[3])));
}

KERNEL void
combine(float *out, float a, const float *x, float b, const float *y, int padded)
{
	for (int i = 0; i < padded; i += FLOATS)
		store_floats(&out[i], a * load_floats(&x[i]) + b * load_floats(&y[i]));
}

PRIMITIVE void
apply_signs(float *x, const float *signs, int from, int to)
{
	for (int i = from; i < to; i += FLOATS)
		store_floats(&x[i], load_floats(&x[i]) * load_floats(&signs[i]));
}

/* The butterflies within a vector. Fusing a product with +-1 changes no bit. */
PRIMITIVE Floats
transform_lanes(Floats v)
{
	PFO_UNROLL
	for (int bit = 0; bit < FLOATS_LOG2; bit++)
		v = fuse_floats(v, -load_floats(bit_signs[bit]), swap_lanes(v, 1 << bit));
	return v;
}

/* Two stages of butterflies among four vectors, which go to places a stride apart. */
PRIMITIVE void
transform_four(const Floats *v, float *x, ptrdiff_t stride, float scale)
{
	Floats sums[2] = {v[0] + v[1], v[2] + v[3]};
	Floats differences[2] = {v[0] - v[1], v[2] - v[3]};

	store_floats(x, (sums[0] + sums[1]) * scale);
	store_floats(&x[stride], (differences[0] + differences[1]) * scale);
	store_floats(&x[2 * stride], (sums[0] - sums[1]) * scale);
	store_floats(&x[3 * stride], (differences[0] - differences[1]) * scale);
}

PRIMITIVE void
transform_halves(float *x, int half, float scale)
{
	for (int i = 0; i < half; i += FLOATS)
	{
		Floats low = load_floats(&x[i]);
		Floats high = load_floats(&x[i + half]);

		store_floats(&x[i], (low + high) * scale);
		store_floats(&x[i + half], (low - high) * scale);
	}
}

/* width is at least four vectors. Only the last pass over them scales. */
PRIMITIVE void
signed_hadamard(float *x, const float *signs, int width)
{
	float scale = pfo_hadamard_scale(width);
	int stride = 4 * FLOATS;
	Floats v[4];

	for (int i = 0; i < width; i += 4 * FLOATS)
	{
		PFO_UNROLL
		for (int k = 0, at = i; k < 4; k++, at += FLOATS)
			v[k] = transform_lanes(load_floats(&x[at]) * load_floats(&signs[at]));
		transform_four(v, &x[i], FLOATS, width == stride ? scale : 1);
	}
	for (; 4 * stride <= width; stride *= 4)
		for (int group = 0; group < width; group += 4 * stride)
			for (int i = group; i < group + stride; i += FLOATS)
			{
				PFO_UNROLL
				for (int k = 0; k < 4; k++)
					v[k] = load_floats(&x[i + k * stride]);
				transform_four(v, &x[i], stride, width == 4 * stride ? scale : 1);
			}
	if (stride < width)
		transform_halves(x, stride, scale);
}

KERNEL void
rotate_round(float *x, const float *signs, int padded, int start, int width)
{
	if (width < 4 * FLOATS)
	{
		pfo_kernels_plain.rotate_round(x, signs, padded, start, width);
		return;
	}
	apply_signs(x, signs, 0, start);
	signed_hadamard(&x[start], &signs[start], width);
	apply_signs(x, signs, start + width, padded);
	transform_halves(x, padded / 2, PFO_SQRT_HALF);
}

KERNEL void
code_bounds(const uint32_t *sums, const float *factor, const float *offset, int n,
			const PfoBoundTerms *terms, double *bounds)
{
	const PfoBoundTerms t = *terms;
	/* No root of anything above this can shorten the reach, and roots are slow. */
	Doubles limit = all_doubles(t.reach * t.reach * (1 + 1e-15));

	for (int i = 0; i < n; i += DOUBLES)
	{
		Doubles f = widen_floats(&factor[i]);
		Doubles estimate = t.base + f * (widen_floats(&offset[i]) +
										 t.slope * widen_sums(&sums[i]) + t.intercept);
		Doubles squared = max_doubles(estimate, all_doubles(0)) + t.slack;
		Doubles reach = all_doubles(t.reach);
		Doubles bound;

		if (at_most(squared, limit))
			reach = min_doubles(sqrt_doubles(squared), reach);
		bound = estimate - f * (t.spread * reach + t.noise) - t.margin * reach;
		memcpy(&bounds[i], &bound, sizeof(bound));
	}
}

KERNEL double
least(const double *values, int n)
{
	Doubles even = all_doubles(INFINITY);
	Doubles odd = even;

	for (int i = 0; i < n; i += 2 * DOUBLES)
	{
		even = min_doubles(load_doubles(&values[i]), even);
		odd = min_doubles(load_doubles(&values[i + DOUBLES]), odd);
	}
	return least_in_all_lanes(min_doubles(even, odd))[0];
}

/* Few values pass, and which ones cannot be predicted, so it branches once for 64. */
KERNEL int
below(const double *values, int n, double limit, uint8_t *places)
{
	Doubles limits = all_doubles(limit);
	int count = 0;

	for (int start = 0; start < n; start += 64)
	{
		int width = n - start < 64 ? n - start : 64;
		uint64_t failed = width < 64 ? UINT64_MAX << width : 0;

		for (int i = 0; i < width; i += DOUBLES)
			failed |= (uint64_t) at_most(limits, load_doubles(&values[start + i])) << i;
		for (uint64_t passed = ~failed; passed != 0; passed &= passed - 1)
			places[count++] = (uint8_t) (start + __builtin_ctzll(passed));
	}
	return count;
}

#endif
