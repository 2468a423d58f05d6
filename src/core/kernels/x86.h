/*
 * What AVX2 and AVX-512 do alike but for the width of a vector: the primitives
 * that are one instruction, and the insides of the integer kernels. The including file
 * defines:
 *
 *   MM(name)         the intrinsic of that name at its width
 *   Raw              the vector type of the integer intrinsics
 *   HalfRaw          one of half that size
 *   sum_quarters(v)  adds the 128-bit parts of Ints
 *   sum_words(v)     adds the 128-bit parts of a vector of 16-bit integers
 */
#ifndef PFO_CORE_KERNELS_X86_H
#define PFO_CORE_KERNELS_X86_H

#include <string.h>

#include "core/kernels/levels.h"

#define BYTES ((int) sizeof(Raw))
#define WORDS (BYTES / 2)

typedef uint16_t Words __attribute__((vector_size(sizeof(Raw))));
typedef int32_t FourSums __attribute__((vector_size(16)));

/* Of the entries in a block. */
typedef struct Sums
{
	__m256i half[2];
} Sums;

#define all_floats MM(set1_ps)
#define all_doubles MM(set1_pd)
#define fuse_floats MM(fmadd_ps)
#define fuse_doubles MM(fmadd_pd)
#define min_floats MM(min_ps)
#define min_doubles MM(min_pd)
#define max_floats MM(max_ps)
#define max_doubles MM(max_pd)
#define sqrt_doubles MM(sqrt_pd)
#define abs_floats(v) ((Floats) ((Ints) (v) &INT32_MAX))
#define round_ints(v) ((Ints) MM(cvtps_epi32)(v))
#define to_floats(v) MM(cvtepi32_ps)((Raw) (v))

PRIMITIVE Raw
load_raw(const void *from)
{
	Raw v;

	memcpy(&v, from, sizeof(v));
	return v;
}

PRIMITIVE HalfRaw
load_half(const void *from)
{
	HalfRaw v;

	memcpy(&v, from, sizeof(v));
	return v;
}

PRIMITIVE Doubles
widen_sums(const uint32_t *from)
{
	return MM(cvtepi32_pd)(load_half(from));
}

PRIMITIVE int32_t
sum_of_ints(Ints v)
{
	__m128i sum = sum_quarters(v);

	sum = _mm_add_epi32(sum, _mm_shuffle_epi32(sum, _MM_SHUFFLE(1, 0, 3, 2)));
	sum = _mm_add_epi32(sum, _mm_shuffle_epi32(sum, _MM_SHUFFLE(2, 3, 0, 1)));
	return _mm_cvtsi128_si32(sum);
}

PRIMITIVE Ints
word_products(Words codes, const int16_t *query)
{
	return (Ints) MM(madd_epi16)((Raw) codes, load_raw(query));
}

PRIMITIVE int64_t
sketch_dot_part(const uint8_t *codes, int bits, int count, const int16_t *query)
{
	Ints sum = {0};
	__m128i four;

	for (const int16_t *end = query + count; query < end; query += 64)
	{
		PFO_UNROLL
		for (int j = 0; j < 8 * bits; j += WORDS, codes += WORDS)
		{
			Words words = (Words) MM(cvtepu8_epi16)(load_half(codes));

			if (bits == 8)
				sum += word_products(words, &query[j]);
			else
				sum += word_products(words & 15, &query[j]) +
					   word_products(words >> 4, &query[j + 32]);
		}
	}
	four = sum_quarters(sum);
	four = _mm_add_epi64(_mm_cvtepi32_epi64(four),
						 _mm_cvtepi32_epi64(_mm_srli_si128(four, 8)));
	return _mm_cvtsi128_si64(four) + _mm_extract_epi64(four, 1);
}

/*
 * Adds the products of up to four vectors to each row's sum. Eight products of at most
 * 63 * 63 fit in 16 bits, so one multiplication widens them all.
 */
PRIMITIVE void
add_dots(const int8_t *point, const int8_t *const *rows, int at, int vectors, Raw *sums)
{
	PFO_UNROLL
	for (int k = 0; k < 4; k++)
	{
		Raw pairs = {0};

		PFO_UNROLL
		for (int i = at; i < at + vectors * BYTES; i += BYTES)
			pairs = MM(add_epi16)(
				pairs, MM(maddubs_epi16)(load_raw(&point[i]), load_raw(&rows[k][i])));
		sums[k] = MM(add_epi32)(sums[k], MM(madd_epi16)(pairs, MM(set1_epi16)(1)));
	}
}

/* Sums for four rows, in one pass over the point. */
PRIMITIVE FourSums
four_dots(const int8_t *point, const int8_t *const *rows, int padded)
{
	Raw sums[4] = {0};
	Raw low;
	Raw high;
	int at = 0;

	for (; at + 4 * BYTES <= padded; at += 4 * BYTES)
		add_dots(point, rows, at, 4, sums);
	for (; at < padded; at += 64)
		add_dots(point, rows, at, 64 / BYTES, sums);
	low = MM(add_epi32)(MM(unpacklo_epi32)(sums[0], sums[1]),
						MM(unpackhi_epi32)(sums[0], sums[1]));
	high = MM(add_epi32)(MM(unpacklo_epi32)(sums[2], sums[3]),
						 MM(unpackhi_epi32)(sums[2], sums[3]));
	return (FourSums) sum_quarters((Ints) MM(unpacklo_epi64)(low, high) +
								   (Ints) MM(unpackhi_epi64)(low, high));
}

/*
 * Each 128-bit part of a vector looks up one code byte of all 16 entries. Rather
 * than widen the results, it adds them as 16-bit pairs, and the odd entries again
 * by themselves: the even ones are the difference, whatever has wrapped around.
 */
PRIMITIVE void
code_scan_part(const uint8_t *codes, const uint8_t *low_tables,
			   const uint8_t *high_tables, int bytes, Sums *sums)
{
	Words pairs = {0};
	Words odd = {0};
	__m128i evens;
	__m128i odds;

	for (int start = 0; start < bytes; start += 128)
	{
		PFO_UNROLL
		for (int j = 0, at = start; j < 128 / BYTES; j++, at += BYTES)
		{
			Words code = (Words) load_raw(&codes[at]);
			Raw low = MM(shuffle_epi8)(load_raw(&low_tables[at]), (Raw) (code & 0x0f0f));
			Raw high =
				MM(shuffle_epi8)(load_raw(&high_tables[at]), (Raw) (code >> 4 & 0x0f0f));
			Words both = (Words) MM(add_epi8)(low, high);

			pairs += both;
			odd += both >> 8;
		}
	}
	evens = sum_words((Raw) (pairs - (odd << 8)));
	odds = sum_words((Raw) odd);
	sums->half[0] = _mm256_add_epi32(
		sums->half[0], _mm256_cvtepu16_epi32(_mm_unpacklo_epi16(evens, odds)));
	sums->half[1] = _mm256_add_epi32(
		sums->half[1], _mm256_cvtepu16_epi32(_mm_unpackhi_epi16(evens, odds)));
}

PRIMITIVE void
store_sums(uint32_t *to, Sums sums)
{
	_mm256_storeu_si256((__m256i *) to, sums.half[0]);
	_mm256_storeu_si256((__m256i *) &to[8], sums.half[1]);
}

#endif
