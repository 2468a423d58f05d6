/*
 * The kernels for NEON, which every ARM64 CPU has: the primitives that the
 * shared bodies need, and the insides of the integer kernels.
 */
#include "core/kernels/levels.h"

#ifdef PFO_HAVE_NEON_KERNELS

#include <arm_neon.h>
#include <string.h>

#define KERNEL static
#define PRIMITIVE PFO_INLINE
#define FLOATS_LOG2 2

typedef float32x4_t Floats;
typedef float64x2_t Doubles;
typedef int32x4_t Ints;
typedef int32x4_t FourSums;
typedef uint32x4x4_t Sums;

#define all_floats vdupq_n_f32
#define all_doubles vdupq_n_f64
#define fuse_floats(a, b, c) vfmaq_f32(c, a, b)
#define fuse_doubles(a, b, c) vfmaq_f64(c, a, b)
#define min_floats vminnmq_f32
#define min_doubles vminnmq_f64
#define max_floats vmaxnmq_f32
#define max_doubles vmaxnmq_f64
#define sqrt_doubles vsqrtq_f64
#define abs_floats vabsq_f32
#define floor_ints vcvtmq_s32_f32
#define round_ints vcvtnq_s32_f32
#define to_floats vcvtq_f32_s32
#define sum_of_ints vaddvq_s32

PRIMITIVE Floats
swap_lanes(Floats v, int stride)
{
	return stride == 1 ? vrev64q_f32(v) : vextq_f32(v, v, 2);
}

PRIMITIVE Doubles
widen_floats(const float *from)
{
	return vcvt_f64_f32(vld1_f32(from));
}

PRIMITIVE Doubles
widen_first(const float *from, int n)
{
	return (Doubles){from[0], n > 1 ? from[1] : 0};
}

PRIMITIVE Doubles
widen_sums(const uint32_t *from)
{
	return vcvtq_f64_u64(vmovl_u32(vld1_u32(from)));
}

PRIMITIVE Ints
widen_bytes(const uint8_t *from)
{
	uint32_t four;

	memcpy(&four, from, sizeof(four));
	return vreinterpretq_s32_u32(vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(four)))));
}

PRIMITIVE uint32_t
at_most(Doubles a, Doubles b)
{
	return (uint32_t) vaddvq_u64(vcleq_f64(a, b) & (uint64x2_t){1, 2});
}

PRIMITIVE Doubles
least_in_all_lanes(Doubles v)
{
	return vpminnmq_f64(v, v);
}

PRIMITIVE int16x8_t
narrow_two(const Ints *two)
{
	return vuzp1q_s16(vreinterpretq_s16_s32(two[0]), vreinterpretq_s16_s32(two[1]));
}

PRIMITIVE void
store_int8(void *to, const Ints *run, int8_t flip)
{
	for (int at = 0; at < 32; at += 16, run += 4)
		vst1q_s8((int8_t *) to + at,
				 vmovn_high_s16(vmovn_s16(narrow_two(run)), narrow_two(&run[2])) ^
					 vdupq_n_s8(flip));
}

PRIMITIVE void
store_int16(int16_t *to, const Ints *run)
{
	for (int at = 0; at < 32; at += 8, run += 2)
		vst1q_s16(&to[at], narrow_two(run));
}

PRIMITIVE uint32_t
positive_bits(Floats v)
{
	return vaddvq_u32(vcgtzq_f32(v) & (uint32x4_t){1, 2, 4, 8});
}

PRIMITIVE Floats
with_sign_of(Floats v, Floats r)
{
	return vbslq_f32(vcgtzq_f32(r), v, -v);
}

/* Adds the products of 16 codes to four sums, so that none waits for another. */
PRIMITIVE void
add_products(Ints *sums, uint8x16_t codes, const int16_t *query)
{
	int16x8_t words[2] = {vreinterpretq_s16_u16(vmovl_u8(vget_low_u8(codes))),
						  vreinterpretq_s16_u16(vmovl_high_u8(codes))};

	for (int half = 0; half < 2; half++, query += 8, sums += 2)
	{
		int16x8_t values = vld1q_s16(query);

		sums[0] = vmlal_s16(sums[0], vget_low_s16(words[half]), vget_low_s16(values));
		sums[1] = vmlal_high_s16(sums[1], words[half], values);
	}
}

PRIMITIVE int64_t
sketch_dot_part(const uint8_t *codes, int bits, int count, const int16_t *query)
{
	Ints sums[4] = {0};

	for (const int16_t *end = query + count; query < end; query += 64)
		for (int j = 0; j < 8 * bits; j += 16, codes += 16)
		{
			uint8x16_t bytes = vld1q_u8(codes);

			add_products(sums, bits == 8 ? bytes : bytes & 15, &query[j]);
			if (bits == 4)
				add_products(sums, bytes >> 4, &query[j + 32]);
		}
	return vaddlvq_s32((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

PRIMITIVE FourSums
four_dots(const int8_t *point, const int8_t *const *rows, int padded)
{
	Ints sums[4] = {0};

	for (int i = 0; i < padded; i += 16)
	{
		int8x16_t bytes = vld1q_s8(&point[i]);

		/* Two products of at most 63 * 63 fit in 16 bits. */
		PFO_UNROLL
		for (int k = 0; k < 4; k++)
		{
			int8x16_t row = vld1q_s8(&rows[k][i]);
			int16x8_t products = vmull_s8(vget_low_s8(bytes), vget_low_s8(row));

			sums[k] = vpadalq_s16(sums[k], vmlal_high_s8(products, bytes, row));
		}
	}
	return vpaddq_s32(vpaddq_s32(sums[0], sums[1]), vpaddq_s32(sums[2], sums[3]));
}

PRIMITIVE void
code_scan_part(const uint8_t *codes, const uint8_t *low_tables,
			   const uint8_t *high_tables, int bytes, Sums *sums)
{
	uint16x8_t first = vdupq_n_u16(0);
	uint16x8_t last = vdupq_n_u16(0);

	PFO_UNROLL
	for (int at = 0; at < bytes; at += PFO_BLOCK)
	{
		uint8x16_t code = vld1q_u8(&codes[at]);
		uint8x16_t both = vqtbl1q_u8(vld1q_u8(&low_tables[at]), code & 15) +
						  vqtbl1q_u8(vld1q_u8(&high_tables[at]), code >> 4);

		first = vaddw_u8(first, vget_low_u8(both));
		last = vaddw_high_u8(last, both);
	}
	sums->val[0] = vaddw_u16(sums->val[0], vget_low_u16(first));
	sums->val[1] = vaddw_high_u16(sums->val[1], first);
	sums->val[2] = vaddw_u16(sums->val[2], vget_low_u16(last));
	sums->val[3] = vaddw_high_u16(sums->val[3], last);
}

PRIMITIVE void
store_sums(uint32_t *to, Sums sums)
{
	for (int k = 0; k < 4; k++, to += 4)
		vst1q_u32(to, sums.val[k]);
}

#include "core/kernels/floats.h"
#include "core/kernels/integers.h"
#include "core/kernels/quantise.h"

const PfoKernels pfo_kernels_neon = PFO_KERNEL_TABLE("neon");

#endif
