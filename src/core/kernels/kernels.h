/*
 * The inner loops, as one table of functions for each instruction set.
 * plain.c defines what each of them computes.
 *
 * No pointer needs any alignment beyond that of its type. A length called
 * "padded" is a multiple of 64, at most 16,000; one called "n" is anything.
 */
#ifndef PFO_CORE_KERNELS_H
#define PFO_CORE_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "core/memory.h"

/*
 * 1-bit codes lie in blocks of this many entries. Byte j of entry i, which
 * holds coordinates 8j (lowest bit) to 8j + 7, is byte 16j + i of its block.
 */
#define PFO_BLOCK 16

/* The largest value in a lookup table, so that two of them add up in a byte. */
#define PFO_LUT_MAX 127

typedef struct PfoCosineTerms
{
	double dot;
	double left;  /* squared norm */
	double right; /* squared norm */
} PfoCosineTerms;

/* What coding r = x - mean by its signs b (1 if r > 0, else -1) yields. */
typedef struct PfoResidual
{
	float squared; /* <r, r> */
	float l1;	   /* <r, b> */
	float mean;	   /* <mean, b> */
} PfoResidual;

/*
 * Turns the sums of a code scan into lower bounds. For entry i:
 *
 *   estimate = base + factor[i] * (offset[i] + slope * sum[i] + intercept)
 *   reach    = min(reach, sqrt(max(estimate, 0) + slack))
 *   bound    = estimate - factor[i] * (spread * reach + noise) - margin * reach
 */
typedef struct PfoBoundTerms
{
	double base;
	double slope;
	double intercept;
	double reach;
	double slack; /* may be infinite, which leaves reach as it is */
	double spread;
	double noise;
	double margin;
} PfoBoundTerms;

typedef struct PfoKernels
{
	const char *name;

	/*
	 * Exact distances: sums in double precision, in an order that gives the
	 * same bits at every level.
	 */
	double (*exact_dot)(const float *a, const float *b, int n);
	double (*exact_l2_squared)(const float *a, const float *b, int n);
	double (*exact_l1)(const float *a, const float *b, int n);
	PfoCosineTerms (*exact_cosine)(const float *a, const float *b, int n);

	/* Single precision, in any order. */
	float (*dot)(const float *a, const float *b, int padded);
	float (*max_abs)(const float *x, int padded);
	/* out = a * x + b * y, where out may be x or y. */
	void (*combine)(float *out, float a, const float *x, float b, const float *y,
					int padded);

	/*
	 * One round of the rotation: multiplies x by signs (each 1 or -1), applies
	 * the orthonormal Hadamard transform to x[start .. start + width), where
	 * width is a power of two and start a multiple of 64, and then replaces
	 * each pair (x[i], x[i + padded / 2]) by its sum and difference over sqrt(2).
	 */
	void (*rotate_round)(float *x, const float *signs, int padded, int start, int width);

	/*
	 * Sketch codes of 4 or 8 bits. A code is floor(x * inverse_step) +
	 * 2^(bits - 1), clamped, and stands for the level code - (2^bits - 1) / 2.
	 * At 4 bits, byte j of every 32 holds coordinate j of 64 in its low half
	 * and coordinate j + 32 in its high half.
	 */
	void (*sketch_pack)(const float *x, float inverse_step, int bits, int padded,
						uint8_t *codes);
	/* out = scale * level, plus base_scale * base unless base is NULL. */
	void (*sketch_unpack)(const uint8_t *codes, int bits, int padded, float scale,
						  const float *base, float base_scale, float *out);
	/* The L1 distance from scale * level to a point, summed in any order. */
	float (*sketch_l1)(const uint8_t *codes, int bits, int padded, float scale,
					   const float *point);
	/* The sum of code * query. The query's values lie within +-16383. */
	int64_t (*sketch_dot)(const uint8_t *codes, int bits, int padded,
						  const int16_t *query);

	/* Both round x * scale to nearest, which must fit, and return the sum. */
	int32_t (*round_int16)(const float *x, float scale, int padded, int16_t *out);
	/* Adds bias to each value, after rounding and summing. */
	int32_t (*round_int8)(const float *x, float scale, int bias, int padded, int8_t *out);
	/* Products of one point (values 0 to 63) with rows (values within +-63). */
	void (*dots_int8)(const int8_t *point, const int8_t *rows, int count, int padded,
					  int32_t *out);

	/* Writes the 1-bit code of x - mean at column[0], column[16], and so on. */
	PfoResidual (*code_residual)(const float *x, const float *mean, int padded,
								 uint8_t *column);
	/*
	 * Fills 4 * padded bytes with a table of 16 for every four coordinates:
	 * first those for the low halves of all code bytes, then those for the high
	 * halves. A table holds round(<query, b> / step + PFO_LUT_MAX / 2.0) for each
	 * pattern of signs b. Returns step, the least that fits: 0 for a zero query.
	 */
	float (*code_tables)(const float *query, int padded, uint8_t *tables);
	/* Each entry's sum of table values, for consecutive blocks. It prefetches too. */
	void (*code_scan)(const uint8_t *codes, int blocks, int padded, const uint8_t *tables,
					  uint32_t *sums, PfoAhead *ahead);
	/* n is a multiple of PFO_BLOCK. */
	void (*code_bounds)(const uint32_t *sums, const float *factor, const float *offset,
						int n, const PfoBoundTerms *terms, double *bounds);
	/* The least value. n is a multiple of PFO_BLOCK; no NaNs. */
	double (*least)(const double *values, int n);
	/* Lists and counts the places of the values below the limit. n is at most 256. */
	int (*below)(const double *values, int n, double limit, uint8_t *places);

	/*
	 * For each of consecutive rows of 64-bit words, the bits that are set in both it and
	 * the query if "common", and otherwise those in which they differ.
	 */
	void (*count_bits)(const uint8_t *query, const uint8_t *rows, int count, int words,
					   bool common, uint32_t *out);
} PfoKernels;

/* The table in use: the plain one until pfo_kernels_select() is called. */
extern const PfoKernels *pfo_kernels;

/* From the slowest to the fastest on each kind of CPU. */
typedef enum PfoKernelLevel
{
	PFO_KERNELS_PLAIN,
	PFO_KERNELS_NEON,
	PFO_KERNELS_AVX2,
	PFO_KERNELS_AVX512
} PfoKernelLevel;

/* The table of a level, or NULL if this CPU cannot run it. */
extern const PfoKernels *pfo_kernels_at(PfoKernelLevel level);

/* Uses the best level that the CPU has, up to the given one. */
extern void pfo_kernels_select(PfoKernelLevel highest);

#endif
