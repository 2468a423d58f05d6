/*
 * The kernels for AVX-512 as Skylake has it (F, BW, DQ and VL): the primitives
 * that the shared bodies need.
 */
#include "core/kernels/levels.h"

#ifdef PFO_HAVE_X86_KERNELS

#include <immintrin.h>

#define TARGET __attribute__((target("avx2,fma,avx512f,avx512bw,avx512dq,avx512vl")))
#define KERNEL static TARGET
#define PRIMITIVE PFO_INLINE TARGET
#define MM(name) _mm512_##name
#define FLOATS_LOG2 4

typedef __m512 Floats;
typedef __m512d Doubles;
typedef __m512i Raw;
typedef __m256i HalfRaw;
typedef int32_t Ints __attribute__((vector_size(64)));

PRIMITIVE Floats
swap_lanes(Floats v, int stride)
{
	if (stride == 1)
		return _mm512_permute_ps(v, _MM_SHUFFLE(2, 3, 0, 1));
	if (stride == 2)
		return _mm512_permute_ps(v, _MM_SHUFFLE(1, 0, 3, 2));
	if (stride == 4)
		return _mm512_shuffle_f32x4(v, v, _MM_SHUFFLE(2, 3, 0, 1));
	return _mm512_shuffle_f32x4(v, v, _MM_SHUFFLE(1, 0, 3, 2));
}

PRIMITIVE Doubles
widen_floats(const float *from)
{
	return _mm512_cvtps_pd(_mm256_loadu_ps(from));
}

PRIMITIVE Doubles
widen_first(const float *from, int n)
{
	return _mm512_cvtps_pd(_mm256_maskz_loadu_ps((__mmask8) ((1U << n) - 1), from));
}

PRIMITIVE Ints
widen_bytes(const uint8_t *from)
{
	return (Ints) _mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i_u *) from));
}

PRIMITIVE uint32_t
at_most(Doubles a, Doubles b)
{
	return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ);
}

PRIMITIVE Doubles
least_in_all_lanes(Doubles v)
{
	return _mm512_set1_pd(_mm512_reduce_min_pd(v));
}

PRIMITIVE Ints
floor_ints(Floats v)
{
	return (Ints) _mm512_cvt_roundps_epi32(v, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
}

/* Packing works within each quarter of a vector, so a permutation restores the order. */
PRIMITIVE void
store_int8(void *to, const Ints *run, int8_t flip)
{
	Raw order = _mm512_setr_epi32(0, 4, 8, 12, 1, 5, 9, 13, 0, 0, 0, 0, 0, 0, 0, 0);
	Raw words = _mm512_packs_epi32((Raw) run[0], (Raw) run[1]);
	Raw bytes = _mm512_permutexvar_epi32(order, _mm512_packs_epi16(words, words));

	_mm256_storeu_si256(to, _mm512_castsi512_si256(bytes) ^ _mm256_set1_epi8(flip));
}

PRIMITIVE void
store_int16(void *to, const Ints *run)
{
	Raw order = _mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7);

	_mm512_storeu_si512(to, _mm512_permutexvar_epi64(
								order, _mm512_packs_epi32((Raw) run[0], (Raw) run[1])));
}

PRIMITIVE uint32_t
positive_bits(Floats v)
{
	return _mm512_cmp_ps_mask(v, _mm512_setzero_ps(), _CMP_GT_OQ);
}

PRIMITIVE Floats
with_sign_of(Floats v, Floats r)
{
	return _mm512_mask_mov_ps(-v, (__mmask16) positive_bits(r), v);
}

PRIMITIVE __m128i
sum_quarters(Ints v)
{
	__m256i half = _mm256_add_epi32(_mm512_castsi512_si256((Raw) v),
									_mm512_extracti64x4_epi64((Raw) v, 1));

	return _mm_add_epi32(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
}

PRIMITIVE __m128i
sum_words(Raw v)
{
	__m256i half =
		_mm256_add_epi16(_mm512_castsi512_si256(v), _mm512_extracti64x4_epi64(v, 1));

	return _mm_add_epi16(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
}

#include "core/kernels/x86.h"

#include "core/kernels/floats.h"
#include "core/kernels/integers.h"
#include "core/kernels/quantise.h"

const PfoKernels pfo_kernels_avx512 = PFO_KERNEL_TABLE("avx512");

#endif
