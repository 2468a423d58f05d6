/*
 * Sketches and 1-bit codes against exact distances: estimates are unbiased, and
 * bounds hold about as often as their deviations promise, at any scale.
 */
#include <float.h>

#include "core/rabitq.h"
#include "samples.h"

#define MEMBERS 100
#define QUERIES 30
#define DEVIATIONS 3.0

static void
with_each_recipe(void (*check)(Samples *samples))
{
	static const Recipe recipes[] = {
		{.dims = 384, .bits = 4, .width = 0.7, .scale = 1},
		{.dims = 256, .bits = 8, .width = 0.7, .scale = 1},
		{.dims = 50, .bits = 4, .width = 0.1, .scale = 1},
		{.dims = 3, .bits = 8, .width = 1, .scale = 1},
		{.dims = 100, .bits = 4, .width = 1, .offset = 100, .scale = 1},
		{.dims = 100, .bits = 4, .width = 1, .offset = 0.9, .scale = 1},
		{.dims = 100, .bits = 4, .width = 1, .offset = 3, .scale = 1e-20},
		{.dims = 100, .bits = 8, .width = 1, .offset = 3, .scale = 1e20},
		{.dims = 784, .bits = 4, .width = 1, .scale = FLT_MAX / 8}};

	for (PfoMetric metric = PFO_COSINE; metric <= PFO_IP; metric++)
		for (int i = 0; i < COUNT_OF(recipes); i++)
		{
			Recipe recipe = recipes[i];

			recipe.metric = metric;
			recipe.clusters = 2;
			check(make_samples(recipe, MEMBERS));
		}
}

static PfoQuery
make_query(const Samples *samples, const float *values)
{
	PfoVector vector = dense_vector(samples, values);
	PfoQuery query;

	pfo_query_from_vector(&query, &samples->codec, &vector);
	return query;
}

/* From the distance that the SQL operator would give. */
static double
true_key(const Samples *samples, const PfoQuery *query, const float *q, int member)
{
	const float *x = samples->vectors[member];
	int dims = samples->recipe.dims;
	PfoCosineTerms terms = pfo_kernels->exact_cosine(q, x, dims);

	if (samples->codec.metric == PFO_L2)
		return pfo_query_key(query, sqrt(pfo_kernels->exact_l2_squared(q, x, dims)));
	if (samples->codec.metric == PFO_IP)
		return pfo_query_key(query, -terms.dot);
	return pfo_query_key(query, 1 - terms.dot / sqrt(terms.left * terms.right));
}

static double
distance_between(const float *a, const float *b, int padded)
{
	return sqrt(pfo_kernels->exact_l2_squared(a, b, padded));
}

static void
check_decoding(Samples *samples)
{
	const PfoCodec *codec = &samples->codec;
	int bits = samples->recipe.bits;
	int padded = codec->padded;
	float *point = ARRAY(float, padded);
	float *decoded = ARRAY(float, padded);

	for (uint32_t i = 0; i < MEMBERS; i++)
	{
		const PfoSketch *sketch = pfo_item(&samples->items, i);
		PfoVector vector = dense_vector(samples, samples->vectors[i]);
		double rounding = 1e-6 * (sketch->norm + codec->centre_norm);

		CHECK(pfo_sketch_valid(codec, sketch));
		CHECK_RANGE(sketch->error / sketch->norm, 0, bits == 4 ? 0.25 : 0.013);
		pfo_make_point(codec, &vector, codec->metric == PFO_COSINE, point);
		pfo_sketch_decode(codec, sketch, bits, PFO_FROM_ORIGIN, 1, NULL, decoded);
		CHECK_NEAR(distance_between(point, decoded, padded), sketch->error, rounding);
		CHECK_RANGE(sqrt(naive_dot(decoded, decoded, padded)), 0,
					pfo_sketch_norm_bound(codec, sketch, PFO_FROM_ORIGIN) + rounding);
	}
}

TEST(sketches_know_their_own_error)
{
	with_each_recipe(check_decoding);
}

TEST(damaged_sketches_are_invalid)
{
	static const float bad[] = {-1, NAN, INFINITY};
	PfoCodec codec = {.metric = PFO_L2, .padded = 64};

	CHECK(pfo_sketch_valid(&codec, &(PfoSketch){1, 1, 1, PFO_FROM_ORIGIN}));
	CHECK(!pfo_sketch_valid(&codec, &(PfoSketch){1, 1, 1, PFO_FROM_CENTRE}));
	for (int i = 0; i < COUNT_OF(bad); i++)
	{
		CHECK(!pfo_sketch_valid(&codec, &(PfoSketch){bad[i], 1, 1, PFO_FROM_ORIGIN}));
		CHECK(!pfo_sketch_valid(&codec, &(PfoSketch){1, bad[i], 1, PFO_FROM_ORIGIN}));
		CHECK(!pfo_sketch_valid(&codec, &(PfoSketch){1, 1, bad[i], PFO_FROM_ORIGIN}));
	}
}

/* Errors, in units of the gap from estimate to bound: above 1, a bound has failed. */
typedef struct Errors
{
	double count;
	double sum;
	double squares;
	double failed;
} Errors;

static void
add_error(Errors *errors, double truth, PfoEstimate estimate)
{
	double error = (estimate.key - truth) / (estimate.key - estimate.bound);

	CHECK(estimate.bound < estimate.key);
	CHECK_RANGE(error, -INFINITY, 2);
	errors->count++;
	errors->sum += error;
	errors->squares += error * error;
	errors->failed += error > 1;
}

/* A normal error passes three deviations once in 740 times. */
static void
check_errors(const Samples *samples, const Errors *errors)
{
	CHECK_RANGE(errors->failed / errors->count, 0, 0.01);

	/* In few dimensions or tight clusters the same errors recur, and do not cancel. */
	if (samples->recipe.dims < 50 || samples->recipe.width < 0.5)
		return;
	CHECK_NEAR(DEVIATIONS * errors->sum / errors->count, 0, 0.3);
	CHECK_RANGE(DEVIATIONS * sqrt(errors->squares / errors->count), 0.5, 1.2);
}

static void
check_sketch_estimates(Samples *samples)
{
	Errors errors = {0};

	for (int round = 0; round < QUERIES; round++)
	{
		float *q = draw_vector(samples, round % 2);
		PfoQuery query = make_query(samples, q);

		for (int i = 0; i < MEMBERS; i++)
			add_error(&errors, true_key(samples, &query, q, i),
					  pfo_query_estimate(&query, pfo_item(&samples->items, (uint32_t) i),
										 samples->recipe.bits, DEVIATIONS));
	}
	check_errors(samples, &errors);
}

TEST(sketch_estimates_are_unbiased_and_bounded)
{
	with_each_recipe(check_sketch_estimates);
}

/* Codes all the samples against their mean, as a bucket of a snapshot holds them. */
static PfoBatchView
make_batch(const Samples *samples, PfoSketch *mean)
{
	const PfoCodec *codec = &samples->codec;
	const PfoSketch *members[MEMBERS];
	PfoBatchView batch = {.room = PFO_BATCH_MAX, .count = MEMBERS};
	size_t size = pfo_batch_size(codec->padded, batch.room);
	void *bytes = memset(pfo_alloc(size), 0, size);
	double reach = 0;
	double squares = 0;
	PfoRabitqEncoder coder;

	for (uint32_t i = 0; i < MEMBERS; i++)
		members[i] = pfo_item(&samples->items, i);
	pfo_sketch_centroid(codec, members, MEMBERS, samples->recipe.bits, samples->scratch,
						mean);
	CHECK(pfo_sketch_valid(codec, mean));
	batch.frame = mean->frame;
	for (int i = 0; i < MEMBERS; i++)
		reach = fmax(reach, pfo_sketch_norm_bound(codec, members[i], batch.frame));
	coder = pfo_rabitq_begin(codec, mean, batch.frame, reach, samples->scratch);
	for (int i = 0; i < MEMBERS; i++)
	{
		double distance = pfo_rabitq_encode(&coder, members[i], samples->recipe.bits,
											pfo_entry_discount(codec, members[i]), bytes,
											batch.room, i);

		squares += distance * distance;
		batch.spread.max_error = fmaxf(batch.spread.max_error, members[i]->error);
	}
	batch.spread.radius = (float) sqrt(squares / MEMBERS);
	batch.bytes = bytes;
	return batch;
}

static void
bound_batch(PfoQuery *query, PfoBatchView batch, const PfoSketch *mean, double deviations,
			double *bounds)
{
	batch.centroid_key = pfo_query_estimate(query, mean, PFO_CENTROID_BITS, 0).key;
	pfo_batch_bounds(query, &batch, deviations, bounds);
	for (int i = MEMBERS; i < pfo_batch_room(MEMBERS); i++)
		CHECK(bounds[i] == INFINITY);
}

static void
check_code_estimates(Samples *samples)
{
	PfoSketch *mean =
		pfo_alloc(pfo_sketch_size(samples->codec.padded, PFO_CENTROID_BITS));
	PfoBatchView batch = make_batch(samples, mean);
	double *keys = ARRAY(double, pfo_batch_room(MEMBERS));
	double *bounds = ARRAY(double, pfo_batch_room(MEMBERS));
	Errors errors = {0};

	for (int round = 0; round < QUERIES; round++)
	{
		float *q = draw_vector(samples, round % 2);
		PfoQuery query = make_query(samples, q);

		bound_batch(&query, batch, mean, 0, keys);
		bound_batch(&query, batch, mean, DEVIATIONS, bounds);
		for (int i = 0; i < MEMBERS; i++)
			add_error(&errors, true_key(samples, &query, q, i),
					  (PfoEstimate){keys[i], bounds[i]});
	}
	check_errors(samples, &errors);
}

TEST(code_estimates_are_unbiased_and_bounded)
{
	with_each_recipe(check_code_estimates);
}

/* The nearest a query can be, where rounding matters more than quantising. */
static void
check_own_bounds(Samples *samples)
{
	PfoSketch *mean =
		pfo_alloc(pfo_sketch_size(samples->codec.padded, PFO_CENTROID_BITS));
	PfoBatchView batch = make_batch(samples, mean);
	double *bounds = ARRAY(double, pfo_batch_room(MEMBERS));

	for (int i = 0; i < MEMBERS; i++)
	{
		PfoQuery query = make_query(samples, samples->vectors[i]);
		double key = true_key(samples, &query, samples->vectors[i], i);

		CHECK_RANGE(pfo_query_estimate(&query, pfo_item(&samples->items, (uint32_t) i),
									   samples->recipe.bits, 4)
						.bound,
					-DBL_MAX, key);
		bound_batch(&query, batch, mean, 4, bounds);
		CHECK_RANGE(bounds[i], -DBL_MAX, key);
	}
}

TEST(bounds_hold_for_a_vector_itself)
{
	with_each_recipe(check_own_bounds);
}

TEST(bounds_hold_for_identical_and_vanishing_vectors)
{
	static const double scales[] = {1, 1e-26, 1e-28, 1e-29, 1e-30, 1e-38, 1e-44};

	for (PfoMetric metric = PFO_COSINE; metric <= PFO_IP; metric++)
		for (int bits = 4; bits <= 8; bits += 4)
			for (int i = 0; i < COUNT_OF(scales); i++)
				for (int width = 0; width <= 1; width++)
					check_own_bounds(make_samples(
						(Recipe){metric, 100, bits, 1, width, 0, scales[i]}, MEMBERS));
}

static void
check_query_from_sketch(Samples *samples)
{
	int bits = samples->recipe.bits;
	const PfoSketch *sketch = pfo_item(&samples->items, 0);
	PfoQuery exact = make_query(samples, samples->vectors[0]);
	double length = sqrt(naive_dot(exact.point, exact.point, samples->codec.padded));
	double unit = samples->codec.metric == PFO_IP ? exact.length * PFO_POINT_SCALE : 1;
	PfoQuery decoded;

	pfo_query_from_sketch(&decoded, &samples->codec, sketch, bits);
	CHECK_RANGE(distance_between(exact.point, decoded.point, samples->codec.padded), 0,
				1.1 * sketch->error / unit + 1e-6 * length);
}

TEST(a_sketch_can_serve_as_a_query)
{
	with_each_recipe(check_query_from_sketch);
}

/* So far out that single precision, and not the sketch, limits what can be known. */
TEST(bounds_hold_far_from_the_origin)
{
	for (PfoMetric metric = PFO_COSINE; metric <= PFO_IP; metric++)
		for (int bits = 4; bits <= 8; bits += 4)
			for (int power = 3; power <= 8; power++)
				check_own_bounds(make_samples(
					(Recipe){metric, 100, bits, 1, 1, pow(10, power), 1}, MEMBERS));
}
