/*
 * Making and decoding sketches of dense vectors.
 */
#include "core/sketch.h"

#include <math.h>
#include <string.h>

#include "core/assert.h"
#include "core/fold.h"
#include "core/kernels/kernels.h"

/*
 * In standard deviations: the step at which 16 uniform levels have the least squared
 * error on a normal distribution, which is what rotated coordinates follow.
 */
#define STEP_4_BITS 0.335

double
pfo_make_point(const PfoCodec *codec, const PfoVector *vector, bool unit, float *point)
{
	const float *values = vector->values;
	int dims = vector->dims;
	double norm = sqrt(pfo_kernels->exact_dot(values, values, dims));
	double scale = unit && norm > 0 ? 1 / norm : PFO_POINT_SCALE;

	PFO_ASSERT(vector->indices == NULL && dims <= codec->padded);
	if (codec->shuffle)
		for (int i = 0; i < dims; i++)
			point[i] = (float) (values[codec->shuffle->sources[i]] * scale);
	else
		for (int i = 0; i < dims; i++)
			point[i] = (float) (values[i] * scale);
	memset(point + dims, 0, (codec->padded - dims) * sizeof(float));
	if (codec->rotation)
		pfo_rotate(codec->rotation, point);
	return norm;
}

static void
quantise(const float *x, double squared, int padded, int bits, float *levels,
		 PfoSketch *sketch)
{
	double norm = sqrt(squared);
	double step = norm / sqrt(padded) * STEP_4_BITS;
	double scale;

	PFO_ASSERT(bits == 4 || bits == 8);
	sketch->norm = (float) norm;
	if (norm < PFO_TINY)
	{
		memset(sketch->codes, 0, (size_t) padded * bits / 8);
		sketch->scale = 0;
		sketch->error = sketch->norm;
		return;
	}
	/* At 8 bits, one clipped coordinate would cost more than all the rounding. */
	if (bits == 8)
		step = pfo_kernels->max_abs(x, padded) / 127.5;
	pfo_kernels->sketch_pack(x, (float) (1 / step), bits, padded, sketch->codes);
	pfo_kernels->sketch_unpack(sketch->codes, bits, padded, 1, NULL, 0, levels);
	scale = squared / pfo_kernels->exact_dot(x, levels, padded);
	sketch->scale = (float) scale;
	pfo_kernels->combine(levels, (float) (scale / norm), levels, (float) (-1 / norm), x,
						 padded);
	sketch->error = (float) (norm * sqrtf(pfo_kernels->dot(levels, levels, padded)));
}

void
pfo_sketch_point(const PfoCodec *codec, float *point, int bits, float *scratch,
				 PfoSketch *sketch)
{
	int padded = codec->padded;
	double squared = pfo_kernels->exact_dot(point, point, padded);

	sketch->frame = PFO_FROM_ORIGIN;
	if (codec->centre)
	{
		double from_centre;

		pfo_kernels->combine(scratch, 1, point, -1, codec->centre, padded);
		from_centre = pfo_kernels->exact_dot(scratch, scratch, padded);

		/* A near tie goes to the centre, so that a scan seldom needs both frames. */
		if (from_centre < 2 * squared)
		{
			sketch->frame = PFO_FROM_CENTRE;
			quantise(scratch, from_centre, padded, bits, point, sketch);
			return;
		}
	}
	quantise(point, squared, padded, bits, scratch, sketch);
}

void
pfo_sketch_centroid(const PfoCodec *codec, const PfoSketch *const *members, int count,
					int bits, float *scratch, PfoSketch *centroid)
{
	int padded = codec->padded;
	int centred = 0;

	PFO_ASSERT(count >= 1);
	for (int i = 0; bits > 1 && i < count; i++)
		centred += members[i]->frame == PFO_FROM_CENTRE;
	centroid->frame = 2 * centred > count ? PFO_FROM_CENTRE : PFO_FROM_ORIGIN;
	for (int i = 0; i < count; i++)
		pfo_sketch_decode(codec, members[i], bits, centroid->frame, 1.0 / count,
						  i ? scratch : NULL, scratch);
	quantise(scratch, pfo_kernels->exact_dot(scratch, scratch, padded), padded,
			 PFO_CENTROID_BITS, scratch + padded, centroid);
	centroid->norm =
		centroid->scale > 0 ? (float) hypot(centroid->norm, centroid->error) : 0;
	centroid->error = 0;
}

double
pfo_sketch_norm_bound(const PfoCodec *codec, const PfoSketch *sketch, PfoFrame frame)
{
	return (double) sketch->norm + sketch->error +
		   (sketch->frame == frame ? 0 : codec->centre_norm);
}

void
pfo_sketch_decode(const PfoCodec *codec, const PfoSketch *sketch, int bits,
				  PfoFrame frame, double multiplier, const float *base, float *out)
{
	if (bits == 1)
	{
		if (!base)
			memset(out, 0, codec->padded * sizeof(float));
		else if (base != out)
			memcpy(out, base, codec->padded * sizeof(float));
		pfo_fold_add((const uint8_t *) sketch, pfo_padded(codec->shuffle->count) / 64,
					 codec->for_jaccard, multiplier, codec->padded, out);
		return;
	}
	pfo_kernels->sketch_unpack(sketch->codes, bits, codec->padded,
							   (float) (sketch->scale * multiplier), base, 1, out);
	if (sketch->frame != frame)
		pfo_kernels->combine(
			out, 1, out, (float) (frame == PFO_FROM_ORIGIN ? multiplier : -multiplier),
			codec->centre, codec->padded);
}

bool
pfo_sketch_valid(const PfoCodec *codec, const PfoSketch *sketch)
{
	return sketch->frame <= pfo_usual_frame(codec) && sketch->scale >= 0 &&
		   sketch->norm >= 0 && sketch->error >= 0 &&
		   isfinite(sketch->scale + sketch->norm + sketch->error);
}
