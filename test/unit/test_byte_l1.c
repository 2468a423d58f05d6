/*
 * L1 bounds from bytes: never above the distance, and close below it.
 */
#include "check.h"
#include "core/byte_l1.h"

static PfoQuery
query_at(const PfoCodec *codec, int dims, const float *values)
{
	PfoQuery query;

	pfo_query_from_vector(&query, codec, &(PfoVector){dims, dims, NULL, values});
	return query;
}

static PfoSketch *
sketch_of(const PfoCodec *codec, int dims, const float *values)
{
	PfoSketch *sketch = (PfoSketch *) ARRAY(float, pfo_sketch_size(codec->padded, 8) / 4);

	pfo_sketch_at_shared_scale(query_at(codec, dims, values).point, codec->padded,
							   sketch);
	return sketch;
}

static double
distance_to_decoded(const PfoQuery *query, const PfoSketch *sketch, int dims)
{
	double sum = 0;

	for (int i = 0; i < dims; i++)
		sum += fabs(query->point[i] - (sketch->codes[i] - 127.5) * sketch->scale);
	return sum;
}

TEST_EACH_LEVEL(byte_l1_is_a_close_lower_bound)
{
	for (int round = 0; round < 40; round++)
	{
		int dims = random_between(1, 700);
		double size = pow(10, random_between(-15, 25));
		PfoCodec codec = {.metric = PFO_L2, .padded = pfo_padded(dims)};
		PfoQuery query = query_at(&codec, dims, random_floats(dims, size));
		double reach = pfo_kernels->max_abs(query.point, codec.padded);

		describe("%d dimensions of size %g", dims, size);
		for (int i = 0; i < 30; i++)
		{
			PfoSketch *sketch =
				sketch_of(&codec, dims, random_floats(dims, size * (0.5 + 0.05 * i)));
			double distance = distance_to_decoded(&query, sketch, dims);
			bool in_range = 127.5 * sketch->scale >= reach;
			double least;

			if (!pfo_byte_l1_bound(&query, dims, sketch, &least))
				CHECK(!in_range);
			else
				CHECK_RANGE(
					least, in_range ? distance - (dims + 0.1) * sketch->scale : -INFINITY,
					distance);
		}
	}
}

TEST(byte_l1_gives_up_on_too_many_scales)
{
	PfoCodec codec = {.metric = PFO_L2, .padded = 64};
	PfoQuery query = query_at(&codec, 64, random_floats(64, 1));
	PfoSketch *first = sketch_of(&codec, 64, random_floats(64, 2));
	double least;

	CHECK(pfo_byte_l1_bound(&query, 64, first, &least));
	for (int i = 2; i < 60; i++)
		CHECK_EQUAL(pfo_byte_l1_bound(&query, 64,
									  sketch_of(&codec, 64, random_floats(64, pow(3, i))),
									  &least),
					i < 33);
	CHECK(pfo_byte_l1_bound(&query, 64, first, &least));
	CHECK(
		!pfo_byte_l1_bound(&query, 64, sketch_of(&codec, 64, ARRAY(float, 64)), &least));
}
