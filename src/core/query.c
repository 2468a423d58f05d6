/*
 * Estimates from sketches.
 *
 * A sketch decodes to x + e, with e at right angles to x and otherwise in a
 * random direction. So <q, x + e> misses <q, x> by about |q'| |e| / sqrt(n),
 * where q' is the part of q at right angles to x: no longer than q or q - x.
 */
#include "core/query.h"

#include <math.h>
#include <string.h>

#include "core/kernels/kernels.h"
#include "core/memory.h"

/* Generous for the dozen single-precision steps between a vector and its sketch. */
#define ROUNDING 1e-6

#define ROUNDED_MAX 16383

static void
begin(PfoQuery *query, const PfoCodec *codec)
{
	memset(query, 0, sizeof(*query));
	query->codec = codec;
	query->inverse_root = 1 / sqrt(codec->padded);
	query->point = pfo_alloc_aligned(codec->padded * sizeof(float));
}

void
pfo_query_from_vector(PfoQuery *query, const PfoCodec *codec, const PfoVector *vector)
{
	bool unit = codec->metric != PFO_L2;

	begin(query, codec);
	query->length = pfo_make_point(codec, vector, unit, query->point);
	query->rounding = ROUNDING * (unit ? 1 : query->length * PFO_POINT_SCALE) + PFO_TINY;
}

void
pfo_query_from_sketch(PfoQuery *query, const PfoCodec *codec, const PfoSketch *sketch,
					  int bits)
{
	float *point;
	double norm;

	begin(query, codec);
	point = query->point;
	pfo_sketch_decode(codec, sketch, bits, PFO_FROM_ORIGIN, 1, NULL, point);
	norm = sqrt(pfo_kernels->exact_dot(point, point, codec->padded));
	query->length = norm / PFO_POINT_SCALE;
	if (codec->metric == PFO_IP && norm >= PFO_TINY)
	{
		pfo_kernels->combine(point, (float) (1 / norm), point, 0, point, codec->padded);
		norm = 1;
	}
	query->rounding = ROUNDING * norm + PFO_TINY;
}

static void
prepare_view(const PfoQuery *query, PfoFrame frame, PfoQueryView *view)
{
	const PfoCodec *codec = query->codec;
	int padded = codec->padded;
	bool shift = frame == PFO_FROM_CENTRE && codec->metric != PFO_IP;
	double largest;

	view->x = pfo_alloc_aligned(padded * (sizeof(float) + sizeof(int16_t)));
	view->rounded = (int16_t *) (view->x + padded);
	pfo_kernels->combine(view->x, 1, query->point, shift ? -1 : 0,
						 shift ? codec->centre : query->point, padded);
	view->norm = sqrt(pfo_kernels->exact_dot(view->x, view->x, padded));
	if (codec->metric != PFO_IP)
		view->constant = view->norm * view->norm;
	else if (frame == PFO_FROM_CENTRE)
		view->constant = -pfo_kernels->exact_dot(view->x, codec->centre, padded);

	largest = pfo_kernels->max_abs(view->x, padded);
	if (largest < PFO_TINY)
	{
		memset(view->x, 0, padded * sizeof(float));
		largest = PFO_TINY;
	}
	view->step = largest / ROUNDED_MAX;
	view->sum = pfo_kernels->round_int16(view->x, (float) (1 / view->step), padded,
										 view->rounded);
}

PfoQueryView *
pfo_query_view(PfoQuery *query, PfoFrame frame)
{
	PfoQueryView *view = &query->views[frame];

	if (!view->x)
		prepare_view(query, frame, view);
	return view;
}

double
pfo_query_key(const PfoQuery *query, double distance)
{
	switch (query->codec->metric)
	{
		case PFO_COSINE:
			return 2 * distance;
		case PFO_L2:
			return distance * PFO_POINT_SCALE * distance * PFO_POINT_SCALE;
		default:
			break;
	}
	return distance * PFO_POINT_SCALE / query->length;
}

const float *
pfo_query_hashed(PfoQuery *query)
{
	return pfo_query_view(query, pfo_usual_frame(query->codec))->x;
}

double
pfo_query_key_of(PfoQuery *query, const PfoSketch *sketch, int bits)
{
	const PfoQueryView *view = pfo_query_view(query, sketch->frame);
	double codes = (double) pfo_kernels->sketch_dot(sketch->codes, bits,
													query->codec->padded, view->rounded);
	double product =
		(codes - ((1 << bits) - 1) * 0.5 * view->sum) * view->step * sketch->scale;

	if (query->codec->metric == PFO_IP)
		return view->constant - product;
	return view->constant + (double) sketch->norm * sketch->norm - 2 * product;
}

PfoEstimate
pfo_query_estimate(PfoQuery *query, const PfoSketch *sketch, int bits, double deviations)
{
	const PfoCodec *codec = query->codec;
	PfoEstimate estimate = {pfo_query_key_of(query, sketch, bits), 0};
	const PfoQueryView *view = &query->views[sketch->frame];
	double norm = sketch->norm;
	/* Rounding the query is off by step / sqrt(12) in each coordinate. */
	double from_query = 0.3 * view->step * norm;
	double from_sketch = sketch->error * query->inverse_root;

	if (codec->metric == PFO_IP)
	{
		estimate.bound =
			estimate.key - deviations * (from_sketch + from_query) -
			ROUNDING * pfo_sketch_norm_bound(codec, sketch, PFO_FROM_ORIGIN) - PFO_TINY;
	}
	else
	{
		double distance = sqrt(estimate.key > 0 ? estimate.key : 0);

		from_sketch *= distance < view->norm ? distance : view->norm;
		estimate.bound = estimate.key - 2 * deviations * (from_sketch + from_query) -
						 4 * distance * query->rounding -
						 ROUNDING * (view->constant + norm * norm);
	}
	return estimate;
}
