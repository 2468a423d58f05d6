/*
 * A query keeps a sketch of itself for each scale that it meets. By the triangle
 * inequality, its distance is at least that of this sketch, less the sketch's error.
 */
#include "core/byte_l1.h"

#include <math.h>
#include <stdlib.h>

#include "core/assert.h"
#include "core/kernels/kernels.h"
#include "core/memory.h"

#define SCALES_PER_DOUBLING 4
#define SCALES_MAX 32

/* Generous for a sum in single precision. */
#define ROUNDING 1e-4

typedef struct PfoByteL1
{
	float least_scale; /* under this, little of the query would be in range */
	int count;
	float scales[SCALES_MAX];
	double errors[SCALES_MAX];
	uint8_t *codes[SCALES_MAX];
} PfoByteL1;

void
pfo_sketch_at_shared_scale(const float *point, int padded, PfoSketch *sketch)
{
	int exponent;
	double fraction = frexp(pfo_kernels->max_abs(point, padded) / 127.5, &exponent);
	double scale = ldexp(ceil(fraction * 2 * SCALES_PER_DOUBLING), exponent) /
				   (2 * SCALES_PER_DOUBLING);

	if (scale < PFO_TINY)
		return;
	sketch->scale = (float) scale;
	pfo_kernels->sketch_pack(point, 1 / sketch->scale, 8, padded, sketch->codes);
}

/* Compilers know this loop, and give it an instruction for each 16 bytes. */
static int
bytes_apart(const uint8_t *a, const uint8_t *b, int count)
{
	int sum = 0;

	for (int i = 0; i < count; i++)
		sum += abs(a[i] - b[i]);
	return sum;
}

static void
add_scale(PfoQueryView *view, int dims, int padded, float scale)
{
	PfoByteL1 *byte_l1 = view->byte_l1;
	uint8_t *codes = pfo_alloc_aligned(padded);
	int whole = dims / 64 * 64;
	double error;

	PFO_ASSERT(byte_l1->count < SCALES_MAX);
	pfo_kernels->sketch_pack(view->x, 1 / scale, 8, padded, codes);
	error = pfo_kernels->sketch_l1(codes, 8, whole, scale, view->x);
	for (int i = whole; i < dims; i++)
		error += fabs(view->x[i] - (codes[i] - 127.5) * scale);
	byte_l1->errors[byte_l1->count] = error * (1 + ROUNDING);
	byte_l1->scales[byte_l1->count] = scale;
	byte_l1->codes[byte_l1->count++] = codes;
}

bool
pfo_byte_l1_bound(PfoQuery *query, int dims, const PfoSketch *sketch, double *least)
{
	PfoQueryView *view = pfo_query_view(query, sketch->frame);
	int padded = query->codec->padded;
	PfoByteL1 *byte_l1 = view->byte_l1;
	int place;

	if (!byte_l1)
	{
		byte_l1 = view->byte_l1 = pfo_alloc(sizeof(PfoByteL1));
		byte_l1->least_scale =
			(float) fmax(pfo_kernels->max_abs(view->x, padded) / (4 * 127.5), PFO_TINY);
		byte_l1->count = 0;
	}
	place = byte_l1->count;
	for (int i = 0; i < byte_l1->count; i++)
		place = byte_l1->scales[i] == sketch->scale ? i : place;
	if (place == SCALES_MAX || sketch->scale < byte_l1->least_scale)
		return false;
	if (place == byte_l1->count)
		add_scale(view, dims, padded, sketch->scale);
	*least =
		(double) sketch->scale * bytes_apart(byte_l1->codes[place], sketch->codes, dims) -
		byte_l1->errors[place];
	return true;
}
