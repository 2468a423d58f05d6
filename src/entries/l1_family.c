/*
 * The encoding of dense vectors under L1 distance.
 *
 * A rotation would not keep that distance, so points are only shuffled. Buckets are
 * fitted and ranked by Euclidean distance, as for any other index, and calibration finds
 * how many of them hold the L1 neighbours. A sketch's "error" is its L1 distance from the
 * point, over the square root of the dimensions, which makes the bound from it certain.
 *
 * Sketches of 8 bits have one of a few scales. A query is sketched at each that it meets,
 * so that a bucket is bounded in bytes.
 */
#include "postgres.h"

#include <math.h>

#include "core/byte_l1.h"
#include "entries/encoding.h"

/* Generous for sums in single precision, both ours and pgvector's. */
#define ROUNDING 1e-5

static void
l1_prepare(PfoEncoding *encoding, uint64 seed)
{
	encoding->codec = (PfoCodec){.metric = PFO_L2,
								 .padded = pfo_padded(encoding->dims),
								 .shuffle = pfo_shuffle_create(encoding->dims, seed)};
	encoding->sketch_size = pfo_sketch_size(encoding->codec.padded, encoding->bits);
}

/* From a point in the sketch's frame. The padding does not count. */
static inline double
distance_to(const PfoEncoding *encoding, const PfoSketch *sketch, const float *point)
{
	int whole = encoding->dims / 64 * 64;
	double sum = pfo_kernels->sketch_l1(sketch->codes, encoding->bits, whole,
										sketch->scale, point);
	float last[64];

	if (whole == encoding->dims)
		return sum;
	pfo_kernels->sketch_unpack(sketch->codes + whole * encoding->bits / 8, encoding->bits,
							   64, sketch->scale, NULL, 0, last);
	return sum + pfo_kernels->exact_l1(last, point + whole, encoding->dims - whole);
}

static size_t
l1_encode(const PfoEncoding *encoding, const PfoVector *vector, void *bytes)
{
	const PfoCodec *codec = &encoding->codec;
	float *point = encoding->scratch + codec->padded;
	PfoSketch *sketch = bytes;

	pfo_make_point(codec, vector, false, point);
	pfo_sketch_point(codec, point, encoding->bits, encoding->scratch, sketch);
	pfo_make_point(codec, vector, false, point);
	if (sketch->frame == PFO_FROM_CENTRE)
		pfo_kernels->combine(point, 1, point, -1, codec->centre, codec->padded);
	if (encoding->bits == 8)
		pfo_sketch_at_shared_scale(point, codec->padded, sketch);
	sketch->error = (float) (distance_to(encoding, sketch, point) / sqrt(encoding->dims));
	return encoding->sketch_size;
}

static bool
l1_valid(const PfoEncoding *encoding, const void *sketch, size_t size)
{
	return size == encoding->sketch_size && pfo_sketch_valid(&encoding->codec, sketch);
}

static bool
l1_query(const PfoEncoding *encoding, const PfoVector *vector, PfoAnyQuery *query)
{
	pfo_query_from_vector(&query->dense, &encoding->codec, vector);
	return true;
}

static void
l1_query_like(const PfoEncoding *encoding, const PfoEntry *entry, PfoAnyQuery *query)
{
	pfo_query_from_sketch(&query->dense, &encoding->codec, (const void *) entry->sketch,
						  encoding->bits);
}

static double
l1_key(const PfoAnyQuery *query, double distance)
{
	return distance * PFO_POINT_SCALE;
}

static double
bound_of(const PfoEncoding *encoding, const PfoSketch *sketch, double key)
{
	return key * (1 - ROUNDING) -
		   (sketch->error + ROUNDING * sketch->norm) * sqrt(encoding->dims) -
		   PFO_TINY * encoding->dims;
}

static PfoEstimate
l1_estimate(const PfoEncoding *encoding, PfoAnyQuery *query, const void *bytes,
			size_t size, double deviations)
{
	const PfoSketch *sketch = bytes;
	double key =
		distance_to(encoding, sketch, pfo_query_view(&query->dense, sketch->frame)->x);

	return (PfoEstimate){key, bound_of(encoding, sketch, key)};
}

static bool
l1_bounds(const PfoEncoding *encoding, PfoAnyQuery *query, const char *sketches,
		  int count, double *bounds)
{
	size_t size = encoding->sketch_size;

	for (int i = 0; i < count; i++, sketches += size)
	{
		const PfoSketch *sketch = (const PfoSketch *) sketches;
		double least;

		if (!l1_valid(encoding, sketch, size))
			return false;
		if (encoding->bits == 8 &&
			pfo_byte_l1_bound(&query->dense, encoding->dims, sketch, &least))
			bounds[i] = bound_of(encoding, sketch, least);
		else
			bounds[i] = l1_estimate(encoding, query, sketch, size, 0).bound;
	}
	return true;
}

const PfoFamily pfo_l1_family = {.prepare = l1_prepare,
								 .encode = l1_encode,
								 .valid = l1_valid,
								 .query = l1_query,
								 .query_like = l1_query_like,
								 .key = l1_key,
								 .estimate = l1_estimate,
								 .bounds = l1_bounds};
