/*
 * What the files of the instruction sets share: their tables, and the order of
 * arithmetic that they must agree on. Nothing outside the kernels includes it.
 */
#ifndef PFO_CORE_KERNELS_LEVELS_H
#define PFO_CORE_KERNELS_LEVELS_H

#include <math.h>
#include <string.h>

#include "core/kernels/kernels.h"

#if defined(__x86_64__) && defined(__GNUC__)
#define PFO_HAVE_X86_KERNELS
#endif
#if defined(__aarch64__) && defined(__ARM_NEON) && defined(__AARCH64EL__)
#define PFO_HAVE_NEON_KERNELS
#endif

extern const PfoKernels pfo_kernels_plain;
extern const PfoKernels pfo_kernels_neon;
extern const PfoKernels pfo_kernels_avx2;
extern const PfoKernels pfo_kernels_avx512;

/* Each level names its functions after the fields, so one that is missing is an error. */
#define PFO_KERNEL_TABLE(level)                                                          \
	{                                                                                    \
		.name = (level), .exact_dot = exact_dot, .exact_l2_squared = exact_l2_squared,   \
		.exact_cosine = exact_cosine, .dot = dot, .max_abs = max_abs,                    \
		.combine = combine, .rotate_round = rotate_round, .sketch_pack = sketch_pack,    \
		.sketch_unpack = sketch_unpack, .sketch_dot = sketch_dot,                        \
		.round_int16 = round_int16, .round_int8 = round_int8, .dots_int8 = dots_int8,    \
		.code_residual = code_residual, .code_tables = code_tables,                      \
		.code_scan = code_scan, .code_bounds = code_bounds, .least = least,              \
		.below = below, .count_bits = count_bits, .exact_l1 = exact_l1,                  \
		.sketch_l1 = sketch_l1                                                           \
	}

/* Compiled into its caller, and so for the caller's instruction set. */
#define PFO_INLINE static inline __attribute__((always_inline))

/* For loops over small arrays of vectors, which can then stay in registers. */
#define PFO_UNROLL _Pragma("GCC unroll 8")

/*
 * An exact sum adds term i to lane i % 16, and then folds the upper half of the
 * lanes onto the lower until one is left. The product of two floats is exact in
 * a double, so it may be fused with the addition; a squared difference may not.
 */
#define PFO_EXACT_LANES 16

PFO_INLINE double
pfo_fold_lanes(double *lanes)
{
	for (int i = 0; i < 8; i++)
		lanes[i] += lanes[i + 8];
	for (int i = 0; i < 4; i++)
		lanes[i] += lanes[i + 4];
	return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
}

/* One loop serves all levels, each with its own instruction for a word's bits. */
PFO_INLINE void
pfo_count_bits(const uint8_t *query, const uint8_t *rows, int count, int words,
			   bool common, uint32_t *out)
{
	for (int row = 0; row < count; row++)
	{
		uint32_t sum = 0;

		for (int i = 0; i < words; i++, rows += sizeof(uint64_t))
		{
			uint64_t a;
			uint64_t b;

			memcpy(&a, query + i * sizeof(a), sizeof(a));
			memcpy(&b, rows, sizeof(b));
			sum += __builtin_popcountll(common ? a & b : a ^ b);
		}
		out[row] = sum;
	}
}

/* The factors and offsets that go with a block of codes. */
#define PFO_BLOCK_HEAD (PFO_BLOCK * 2 * sizeof(float))

#define PFO_SQRT_HALF 0.70710678118654752F

/* The middle of a lookup table's range. */
#define PFO_LUT_MIDDLE (PFO_LUT_MAX / 2.0F)

/* Applied after the last butterfly; they go from the shortest stride to the longest. */
PFO_INLINE float
pfo_hadamard_scale(int width)
{
	return 1.0F / sqrtf((float) width);
}

#endif
