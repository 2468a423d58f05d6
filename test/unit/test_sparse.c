/*
 * Sparse sketches and their estimates, against exact products.
 */
#include "check.h"
#include "core/sparse.h"

/* Half the step between the two highest levels, as a share of the scale. */
#define LEVEL_ERROR 0.004

/* Coordinates are multiples of a large stride, and two vectors share about a third. */
static PfoVector
random_sparse(int count, double scale)
{
	int32_t *indices = ARRAY(int32_t, count);
	float *values = random_floats(count, scale);

	for (int i = 0; i < count; i++)
		indices[i] = (3 * i + random_between(0, 2)) * 16384;
	return (PfoVector){PFO_MAX_SPARSE_DIMS, count, indices, values};
}

static double
product(const PfoVector *a, const PfoVector *b)
{
	double sum = 0;

	for (int i = 0; i < a->count && i < b->count; i++)
		if (a->indices[i] == b->indices[i])
			sum += (double) a->values[i] * b->values[i];
	return sum;
}

typedef struct Sketch
{
	PfoSparseSketch *bytes;
	size_t size;
} Sketch;

static Sketch
sketch_of(const PfoVector *vector, PfoMetric metric)
{
	void *room = ARRAY(uint8_t, PFO_SPARSE_SKETCH_BYTES);
	size_t size = pfo_sparse_sketch(vector, metric, room);

	CHECK(pfo_sparse_sketch_valid(size));
	return (Sketch){memcpy(ARRAY(uint8_t, size), room, size), size};
}

static PfoEstimate
estimate_of(const PfoSparseQuery *query, Sketch sketch)
{
	return pfo_sparse_query_estimate(query, sketch.bytes, sketch.size, 3);
}

TEST(sparse_sketches_have_the_stored_form)
{
	static const int32_t indices[] = {0, 7, 8, 80, PFO_MAX_SPARSE_DIMS - 1};
	static const float values[] = {1, -4, 0, 1, -2};
	static const uint8_t header[] = {0x00, 0x81, 0};
	static const uint32_t terms[] = {15, 2U * PFO_MAX_SPARSE_DIMS - 1, 0, 160};
	static const uint8_t levels[] = {255, 180, 128, 128};
	Sketch sketch =
		sketch_of(&(PfoVector){PFO_MAX_SPARSE_DIMS, 5, indices, values}, PFO_IP);

	CHECK_EQUAL(sketch.size, 23);
	CHECK(same_bytes(sketch.bytes, header, sizeof(header)));
	for (int i = 0; i < 4; i++)
	{
		CHECK(same_bytes(sketch.bytes->items[i].term, &terms[i], 4));
		CHECK_EQUAL(sketch.bytes->items[i].level, levels[i]);
	}
	CHECK(pfo_sparse_term(sketch.bytes, 0).weight == 4);
}

TEST(sparse_sketches_list_the_heaviest_first)
{
	PfoVector x = random_sparse(2000, 1);
	Sketch sketch = sketch_of(&x, PFO_IP);

	CHECK_EQUAL(pfo_sparse_count(sketch.size), PFO_SPARSE_SKETCH_MAX);
	for (int i = 0; i < PFO_SPARSE_SKETCH_MAX; i++)
	{
		PfoTerm term = pfo_sparse_term(sketch.bytes, i);
		float value = x.values[term.term / 2 / 16384 / 3];
		int heavier = 0;

		for (int j = 0; j < x.count; j++)
			heavier += fabsf(x.values[j]) > fabsf(value);
		CHECK(heavier <= i);
		CHECK_EQUAL(term.term % 2, value < 0);
		CHECK_NEAR(term.weight, fabsf(value),
				   LEVEL_ERROR * pfo_sparse_term(sketch.bytes, 0).weight);
	}
}

TEST(any_bytes_read_as_a_sparse_sketch)
{
	CHECK(!pfo_sparse_sketch_valid(2) && !pfo_sparse_sketch_valid(9));
	CHECK(!pfo_sparse_sketch_valid(PFO_SPARSE_SKETCH_BYTES + 5));
	for (int round = 0; round < 2000; round++)
	{
		size_t size = 3 + 5 * random_between(0, 8);
		uint8_t *bytes = ARRAY(uint8_t, size);
		Sketch sketch = {(PfoSparseSketch *) bytes, size};
		PfoSparseQuery query;

		for (size_t i = 0; i < size; i++)
			bytes[i] = round % 2 && i % 7 ? 255 : random_between(0, 255);
		pfo_sparse_query_from_sketch(&query, PFO_IP, sketch.bytes, size);
		CHECK(isfinite(estimate_of(&query, sketch).bound));
		for (int i = 0; i < pfo_sparse_count(size); i++)
			CHECK(isfinite(pfo_sparse_term(sketch.bytes, i).weight));
	}
}

TEST(sparse_vectors_with_nothing_in_common_score_zero)
{
	PfoVector empty = random_sparse(0, 1);
	PfoVector zeros = random_sparse(5, 0);
	PfoVector row = random_sparse(40, 1);
	PfoVector other = {PFO_MAX_SPARSE_DIMS, 2, (const int32_t[]){1, 16385},
					   (const float[]){3, -1}};
	PfoSparseQuery query;
	PfoEstimate estimate;

	CHECK(!pfo_sparse_sketch(&empty, PFO_COSINE, sketch_of(&empty, PFO_IP).bytes));
	CHECK(!pfo_sparse_sketch(&zeros, PFO_COSINE, sketch_of(&zeros, PFO_IP).bytes));
	pfo_sparse_query_from_vector(&query, PFO_IP, &other);
	estimate = estimate_of(&query, sketch_of(&row, PFO_IP));
	CHECK(estimate.key == 0 && estimate.bound == 0);
	estimate = estimate_of(&query, sketch_of(&empty, PFO_IP));
	CHECK(estimate.key == 0 && estimate.bound == 0);
}

static void
check_estimate(PfoMetric metric, int count, double scale)
{
	PfoVector q = random_sparse(count, scale);
	PfoVector x = random_sparse(count, scale);
	Sketch sketch = sketch_of(&x, metric);
	double length = sqrt(product(&x, &x));
	double size = metric == PFO_COSINE ? 1 : length; /* of the largest possible key */
	bool whole = count <= PFO_SPARSE_SKETCH_MAX;
	PfoSparseQuery query;
	PfoEstimate estimate;
	double key;

	describe("metric %d, %d values, scale %g", metric, count, scale);
	pfo_sparse_query_from_vector(&query, metric, &q);
	key = pfo_sparse_query_key(&query, metric == PFO_IP
										   ? -product(&q, &x)
										   : 1 - product(&q, &x) /
													 (length * sqrt(product(&q, &q))));
	estimate = estimate_of(&query, sketch);
	CHECK_NEAR(estimate.key, key, size * (whole ? LEVEL_ERROR : 0.05));
	CHECK_RANGE(estimate.bound, key - size * (whole ? 2 * LEVEL_ERROR : 0.5),
				key + size * 1e-15);

	pfo_sparse_query_from_sketch(&query, metric, sketch.bytes, sketch.size);
	if (whole)
		CHECK_NEAR(estimate_of(&query, sketch).key, -size, size * LEVEL_ERROR);
}

TEST(sparse_estimates_are_close_and_bounded)
{
	static const int counts[] = {1, 2, 9, 100, 512, 513, 2000, PFO_MAX_NONZEROS};
	static const double scales[] = {1, 1e-20, 1e20, 9e37};

	for (int i = 0; i < COUNT_OF(counts); i++)
		for (int round = 0; round < (counts[i] < 1000 ? 40 : 4); round++)
		{
			check_estimate(PFO_COSINE, counts[i], scales[round % 4]);
			check_estimate(PFO_IP, counts[i], scales[round % 4]);
		}
}

TEST(a_weight_too_light_for_a_float_still_counts)
{
	static const int32_t indices[] = {0, 1};
	PfoVector q = {2, 2, indices, (const float[]){1e30F, 1e-20F}};
	PfoVector x = {2, 2, indices, (const float[]){0, 1e20F}};
	PfoSparseQuery query;

	pfo_sparse_query_from_vector(&query, PFO_IP, &q);
	CHECK(estimate_of(&query, sketch_of(&x, PFO_IP)).bound <=
		  pfo_sparse_query_key(&query, -1));
}
