/*
 * The integer kernels. They cut their work into parts too short to overflow a
 * narrow sum, for these functions of an instruction set:
 *
 *   sketch_dot_part()  sums in at least four lanes of 32 bits
 *   four_dots()        returns FourSums, a vector of 32-bit integers
 *   code_scan_part()   sums in 16 bits, and then adds to a block's Sums
 *   store_sums()       writes those out
 */
#ifndef PFO_CORE_KERNELS_INTEGERS_H
#define PFO_CORE_KERNELS_INTEGERS_H

#include <string.h>

#include "core/kernels/levels.h"

#define SKETCH_PART 2048 /* coordinates */
#define SCAN_PART 4096	 /* bytes of a block */

_Static_assert((int64_t) SKETCH_PART / 4 * UINT8_MAX * 16383 <= INT32_MAX,
			   "a lane can overflow");
_Static_assert(SCAN_PART / PFO_BLOCK * 2 * PFO_LUT_MAX <= UINT16_MAX,
			   "a sum can overflow");

KERNEL int64_t
sketch_dot(const uint8_t *codes, int bits, int padded, const int16_t *query)
{
	int64_t sum = 0;

	for (int at = 0; at < padded; at += SKETCH_PART)
	{
		int count = padded - at < SKETCH_PART ? padded - at : SKETCH_PART;

		/* A constant width gives each call a loop of its own. */
		sum += bits == 8 ? sketch_dot_part(&codes[at], 8, count, &query[at])
						 : sketch_dot_part(&codes[at / 2], 4, count, &query[at]);
	}
	return sum;
}

KERNEL void
dots_int8(const int8_t *point, const int8_t *rows, int count, int padded, int32_t *out)
{
	for (int first = 0; first < count; first += 4)
	{
		const int8_t *four[4];

		/* The last row stands in for those that the last four lack. */
		PFO_UNROLL
		for (int k = 0; k < 4; k++)
			four[k] =
				rows + (size_t) (first + k < count ? first + k : count - 1) * padded;

		FourSums sums = four_dots(point, four, padded);

		if (first + 4 <= count)
			memcpy(&out[first], &sums, sizeof(sums));
		else
			for (int k = 0; first + k < count; k++)
				out[first + k] = sums[k];
	}
}

KERNEL void
code_scan(const uint8_t *codes, int blocks, int padded, const uint8_t *tables,
		  uint32_t *sums, PfoAhead *ahead)
{
	int bytes = 2 * padded; /* of a block, and of each half of the tables */

	for (int block = 0; block < blocks; block++, codes += bytes, sums += PFO_BLOCK)
	{
		Sums total = {0};

		pfo_prefetch_some(ahead, bytes + PFO_BLOCK_HEAD);
		for (int at = 0; at < bytes; at += SCAN_PART)
			code_scan_part(&codes[at], &tables[at], &tables[bytes + at],
						   bytes - at < SCAN_PART ? bytes - at : SCAN_PART, &total);
		store_sums(sums, total);
	}
}

KERNEL void
count_bits(const uint8_t *query, const uint8_t *rows, int count, int words, bool common,
		   uint32_t *out)
{
	pfo_count_bits(query, rows, count, words, common, out);
}

#endif
