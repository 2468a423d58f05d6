/*
 * The kernels for AVX2 with FMA: the primitives that the shared bodies need.
 */
#include "core/kernels/levels.h"

#ifdef PFO_HAVE_X86_KERNELS

#include <immintrin.h>

#define TARGET __attribute__((target("avx2,fma")))
#define KERNEL static TARGET
#define PRIMITIVE PFO_INLINE TARGET
#define MM(name) _mm256_##name
#define FLOATS_LOG2 3

typedef __m256 Floats;
typedef __m256d Doubles;
typedef __m256i Raw;
typedef __m128i HalfRaw;
typedef int32_t Ints __attribute__((vector_size(32)));

PRIMITIVE Floats
swap_lanes(Floats v, int stride)
{
	if (stride == 1)
		return _mm256_permute_ps(v, _MM_SHUFFLE(2, 3, 0, 1));
	if (stride == 2)
		return _mm256_permute_ps(v, _MM_SHUFFLE(1, 0, 3, 2));
	return _mm256_permute2f128_ps(v, v, 1);
}

PRIMITIVE Doubles
widen_floats(const float *from)
{
	return _mm256_cvtps_pd(_mm_loadu_ps(from));
}

PRIMITIVE Doubles
widen_first(const float *from, int n)
{
	__m128i wanted = _mm_cmpgt_epi32(_mm_set1_epi32(n), _mm_setr_epi32(0, 1, 2, 3));

	return _mm256_cvtps_pd(_mm_maskload_ps(from, wanted));
}

PRIMITIVE Ints
widen_bytes(const uint8_t *from)
{
	return (Ints) _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i_u *) from));
}

PRIMITIVE uint32_t
at_most(Doubles a, Doubles b)
{
	return (uint32_t) _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LE_OQ));
}

PRIMITIVE Doubles
least_in_all_lanes(Doubles v)
{
	v = _mm256_min_pd(v, _mm256_permute2f128_pd(v, v, 1));
	return _mm256_min_pd(v, _mm256_permute_pd(v, 5));
}

PRIMITIVE Ints
floor_ints(Floats v)
{
	return (Ints) _mm256_cvttps_epi32(_mm256_floor_ps(v));
}

/* Packing works within each half of a vector, so a permutation restores the order. */
PRIMITIVE void
store_int8(void *to, const Ints *run, int8_t flip)
{
	Raw bytes = _mm256_packs_epi16(_mm256_packs_epi32((Raw) run[0], (Raw) run[1]),
								   _mm256_packs_epi32((Raw) run[2], (Raw) run[3]));

	bytes = _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
	_mm256_storeu_si256(to, bytes ^ _mm256_set1_epi8(flip));
}

PRIMITIVE void
store_int16(void *to, const Ints *run)
{
	for (int half = 0; half < 2; half++, run += 2)
		_mm256_storeu_si256(
			(__m256i_u *) to + half,
			_mm256_permute4x64_epi64(_mm256_packs_epi32((Raw) run[0], (Raw) run[1]),
									 _MM_SHUFFLE(3, 1, 2, 0)));
}

PRIMITIVE uint32_t
positive_bits(Floats v)
{
	return (uint32_t) _mm256_movemask_ps((Floats) (v > 0));
}

PRIMITIVE Floats
with_sign_of(Floats v, Floats r)
{
	return (Floats) ((Ints) v ^ (~(r > 0) & INT32_MIN));
}

PRIMITIVE __m128i
sum_quarters(Ints v)
{
	return _mm_add_epi32(_mm256_castsi256_si128((Raw) v),
						 _mm256_extracti128_si256((Raw) v, 1));
}

PRIMITIVE __m128i
sum_words(Raw v)
{
	return _mm_add_epi16(_mm256_castsi256_si128(v), _mm256_extracti128_si256(v, 1));
}

#include "core/kernels/x86.h"

#include "core/kernels/floats.h"
#include "core/kernels/integers.h"
#include "core/kernels/quantise.h"

const PfoKernels pfo_kernels_avx2 = PFO_KERNEL_TABLE("avx2");

#endif
