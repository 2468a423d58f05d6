/*
 * Lloyd's algorithm on a sample, and assignment to the nearest centroid.
 */
#include "core/kmeans.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/assert.h"
#include "core/kernels/kernels.h"
#include "core/memory.h"

/*
 * A point's coordinates are rounded to within 31 of zero and then biased to lie from 1 to
 * 63, since the kernel wants one side unsigned. A centroid's lie within 63 of zero. Such
 * small products let the kernel add several in 16 bits before it widens the sum.
 */
#define POINT_MAX 31
#define POINT_BIAS 32
#define CENTROID_MAX 63

/*
 * A longer point is scaled down to this many units, so that it cannot swamp the others.
 */
#define MAX_POINT_UNITS 256.0

/*
 * Training is brief: core/reassign.h later moves the items that it left in a wrong cell.
 */
#define TRAINING_PER_CELL 64
#define LLOYD_ITERATIONS 2

PfoKmeans *
pfo_kmeans_create(const PfoItems *items, int count, double unit)
{
	int room = (count + 3) / 4 * 4;
	size_t padded = items->codec->padded;
	PfoKmeans *kmeans =
		pfo_alloc(sizeof(PfoKmeans) + (2 * padded + 5 * (size_t) room) * sizeof(float) +
				  (room + 1) * padded + 63);
	int8_t *bytes = (int8_t *) (kmeans + 1);

	PFO_ASSERT(count >= 1 && padded % 64 == 0 && unit > 0);
	kmeans->codec = items->codec;
	kmeans->bits = items->bits;
	kmeans->count = count;
	kmeans->unit = unit;
	kmeans->centroids = bytes + (-(uintptr_t) bytes & 63);
	kmeans->point = kmeans->centroids + room * padded;
	kmeans->shift = (float *) (kmeans->point + padded);
	kmeans->scratch = kmeans->shift + padded;
	kmeans->weights = kmeans->scratch + padded;
	kmeans->squares = kmeans->weights + room;
	kmeans->scores = kmeans->squares + room;
	kmeans->biases = (int32_t *) (kmeans->scores + room);
	kmeans->products = kmeans->biases + room;
	memset(kmeans->shift, 0, (2 * padded + 5 * (size_t) room) * sizeof(float));
	return kmeans;
}

void
pfo_kmeans_free(PfoKmeans *kmeans)
{
	pfo_free(kmeans);
}

static int
compare_doubles(const void *a, const void *b)
{
	return (*(const double *) a > *(const double *) b) -
		   (*(const double *) a < *(const double *) b);
}

static double
reach_of(const PfoCodec *codec, const PfoSketch *sketch, int bits)
{
	return bits == 1 ? 1 : pfo_sketch_norm_bound(codec, sketch, pfo_usual_frame(codec));
}

double
pfo_typical_length(const PfoItems *items, const uint32_t *numbers, uint32_t count)
{
	double lengths[31];
	uint32_t taken = count < 31 ? count : 31;

	PFO_ASSERT(count >= 1);
	for (uint32_t i = 0; i < taken; i++)
		lengths[i] =
			reach_of(items->codec, pfo_item(items, numbers[(uint64_t) i * count / taken]),
					 items->bits);
	qsort(lengths, taken, sizeof(double), compare_doubles);
	return fmax(lengths[taken / 2], PFO_TINY);
}

void
pfo_kmeans_decode(const PfoKmeans *kmeans, const PfoSketch *sketch, const float *base,
				  float *out)
{
	PfoFrame frame = pfo_usual_frame(kmeans->codec);
	double pulled = reach_of(kmeans->codec, sketch, kmeans->bits) / MAX_POINT_UNITS;

	pfo_sketch_decode(kmeans->codec, sketch, kmeans->bits, frame,
					  1 / (pulled > kmeans->unit ? pulled : kmeans->unit), base, out);
}

void
pfo_kmeans_set_origin(PfoKmeans *kmeans, const float *origin)
{
	pfo_kernels->combine(kmeans->shift, -1, origin, 0, origin, kmeans->codec->padded);
}

/* Rounds x to integers within +-limit, and returns their step. */
static float
round_within(const float *x, int padded, int limit, int bias, int8_t *out, int32_t *sum)
{
	float step = pfo_kernels->max_abs(x, padded) / (float) limit + 1e-30F;

	*sum = pfo_kernels->round_int8(x, 1 / step, bias, padded, out);
	return step;
}

static void
store_centroid(PfoKmeans *kmeans, int cell, const float *from_origin)
{
	int padded = kmeans->codec->padded;
	int32_t sum;
	float step = round_within(from_origin, padded, CENTROID_MAX, 0,
							  kmeans->centroids + (size_t) cell * padded, &sum);

	PFO_ASSERT(cell >= 0 && cell < kmeans->count);
	kmeans->weights[cell] = 2 * step;
	kmeans->biases[cell] = POINT_BIAS * sum;
	kmeans->squares[cell] = pfo_kernels->dot(from_origin, from_origin, padded);
}

void
pfo_kmeans_set_centroid(PfoKmeans *kmeans, int cell, const float *centroid)
{
	pfo_kernels->combine(kmeans->scratch, 1, centroid, 1, kmeans->shift,
						 kmeans->codec->padded);
	store_centroid(kmeans, cell, kmeans->scratch);
}

/* Rounds the point that is in the scratch space. */
static float
round_point(const PfoKmeans *kmeans, int8_t *out)
{
	int32_t sum;

	return round_within(kmeans->scratch, kmeans->codec->padded, POINT_MAX, POINT_BIAS,
						out, &sum);
}

typedef float Floats __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(16), aligned(4), may_alias));

/* Scores four centroids at a time, as this part costs as much as the products do. */
int
pfo_kmeans_assign_rounded(PfoKmeans *kmeans, const int8_t *point, float step)
{
	int count = kmeans->count;
	Floats least = {INFINITY, INFINITY, INFINITY, INFINITY};
	Ints places = {0, 1, 2, 3};
	Ints best = {0};
	int lane = 0;

	pfo_kernels->dots_int8(point, kmeans->centroids, count, kmeans->codec->padded,
						   kmeans->products);
	for (int i = 0; i < count; i += 4, places += 4)
	{
		Ints products = *(Ints *) &kmeans->products[i] - *(Ints *) &kmeans->biases[i];
		Floats scores = *(Floats *) &kmeans->squares[i] -
						step * *(Floats *) &kmeans->weights[i] *
							__builtin_convertvector(products, Floats);
		Ints nearer = (scores < least) & (places < count);

		*(Floats *) &kmeans->scores[i] = scores;
		least = (Floats) (((Ints) scores & nearer) | ((Ints) least & ~nearer));
		best = (places & nearer) | (best & ~nearer);
	}
	for (int i = 1; i < 4; i++)
		if (least[i] < least[lane] || (least[i] == least[lane] && best[i] < best[lane]))
			lane = i;
	return best[lane];
}

int
pfo_kmeans_assign_point(PfoKmeans *kmeans, const float *point)
{
	pfo_kernels->combine(kmeans->scratch, 1, point, 1, kmeans->shift,
						 kmeans->codec->padded);
	return pfo_kmeans_assign_rounded(kmeans, kmeans->point,
									 round_point(kmeans, kmeans->point));
}

float
pfo_kmeans_round(PfoKmeans *kmeans, const PfoSketch *sketch, int8_t *point)
{
	pfo_kmeans_decode(kmeans, sketch, kmeans->shift, kmeans->scratch);
	return round_point(kmeans, point);
}

int
pfo_kmeans_assign(PfoKmeans *kmeans, const PfoSketch *sketch)
{
	return pfo_kmeans_assign_rounded(kmeans, kmeans->point,
									 pfo_kmeans_round(kmeans, sketch, kmeans->point));
}

/* The sample, rounded once for all rounds, and the sums of its cells. */
typedef struct Training
{
	uint32_t count;
	int8_t *points;
	float *steps;
	float *sums;
	float *step_sums;
	uint32_t *sizes;
} Training;

/* One round of Lloyd's algorithm. A cell that is left empty stays where it is. */
static void
lloyd_iteration(PfoKmeans *kmeans, const Training *training)
{
	size_t padded = kmeans->codec->padded;

	memset(training->sums, 0, kmeans->count * padded * sizeof(float));
	memset(training->step_sums, 0, kmeans->count * sizeof(float));
	memset(training->sizes, 0, kmeans->count * sizeof(uint32_t));
	for (uint32_t i = 0; i < training->count; i++)
	{
		const int8_t *point = training->points + i * padded;
		int cell = pfo_kmeans_assign_rounded(kmeans, point, training->steps[i]);
		float *sum = training->sums + cell * padded;

		pfo_kernels->sketch_unpack((const uint8_t *) point, 8, (int) padded,
								   training->steps[i], sum, 1, sum);
		training->step_sums[cell] += training->steps[i];
		training->sizes[cell]++;
	}
	for (int cell = 0; cell < kmeans->count; cell++)
	{
		float *sum = training->sums + cell * padded;
		/* Unpacking took a bias of 127.5 from each value, but theirs is POINT_BIAS. */
		float restore = (127.5F - POINT_BIAS) * training->step_sums[cell];
		float share;

		if (training->sizes[cell] == 0)
			continue;
		share = 1 / (float) training->sizes[cell];
		for (size_t j = 0; j < padded; j++)
			sum[j] = (sum[j] + restore) * share;
		store_centroid(kmeans, cell, sum);
	}
}

/* Takes the origin from a few of the items: it only has to be among them. */
static void
choose_origin(PfoKmeans *kmeans, const PfoItems *items, const uint32_t *numbers,
			  uint32_t count)
{
	uint32_t taken = count < 32 ? count : 32;

	for (uint32_t i = 0; i < taken; i++)
		pfo_kmeans_decode(kmeans, pfo_item(items, numbers[i]), kmeans->shift,
						  kmeans->shift);
	pfo_kernels->combine(kmeans->shift, -1 / (float) taken, kmeans->shift, 0,
						 kmeans->shift, kmeans->codec->padded);
}

PfoKmeans *
pfo_kmeans_from_centroids(const PfoItems *centroids, int count)
{
	uint32_t *numbers = pfo_alloc(count * sizeof(uint32_t));
	PfoKmeans *kmeans;

	for (int i = 0; i < count; i++)
		numbers[i] = (uint32_t) i;
	kmeans = pfo_kmeans_create(centroids, count,
							   pfo_typical_length(centroids, numbers, (uint32_t) count));
	choose_origin(kmeans, centroids, numbers, (uint32_t) count);
	for (int i = 0; i < count; i++)
	{
		pfo_kmeans_decode(kmeans, pfo_item(centroids, numbers[i]), kmeans->shift,
						  kmeans->scratch);
		store_centroid(kmeans, i, kmeans->scratch);
	}
	pfo_free(numbers);
	return kmeans;
}

PfoKmeans *
pfo_kmeans_train(const PfoItems *items, uint32_t *numbers, uint32_t count, int wanted,
				 PfoRandom *random, uint32_t *labels)
{
	size_t padded = items->codec->padded;
	uint32_t sampled = (uint32_t) wanted * TRAINING_PER_CELL;
	PfoKmeans *kmeans;
	Training training;

	PFO_ASSERT(count >= 1 && wanted >= 1);
	sampled = sampled < PFO_TRAINING_MAX ? sampled : PFO_TRAINING_MAX;
	sampled = sampled < count ? sampled : count;
	wanted = (uint32_t) wanted < sampled ? wanted : (int) sampled;
	for (uint32_t i = 0; i < sampled; i++)
	{
		uint32_t other = i + pfo_random_below(random, count - i);
		uint32_t number = numbers[other];

		numbers[other] = numbers[i];
		numbers[i] = number;
	}
	kmeans =
		pfo_kmeans_create(items, wanted, pfo_typical_length(items, numbers, sampled));
	choose_origin(kmeans, items, numbers, sampled);

	training.count = sampled;
	training.sums =
		pfo_alloc((wanted * (padded + 2) + sampled) * sizeof(float) + sampled * padded);
	training.step_sums = training.sums + wanted * padded;
	training.sizes = (uint32_t *) (training.step_sums + wanted);
	training.steps = (float *) (training.sizes + wanted);
	training.points = (int8_t *) (training.steps + sampled);
	for (uint32_t i = 0; i < sampled; i++)
	{
		pfo_prefetch_item(items, numbers, i, sampled);
		training.steps[i] = pfo_kmeans_round(kmeans, pfo_item(items, numbers[i]),
											 training.points + i * padded);
		/* Starting from random items puts the most centroids where the most items are. */
		if (i < (uint32_t) wanted)
			store_centroid(kmeans, (int) i, kmeans->scratch);
	}
	for (int round = 0; round < LLOYD_ITERATIONS; round++)
	{
		pfo_poll();
		lloyd_iteration(kmeans, &training);
	}
	for (uint32_t i = 0; labels && i < count; i++)
	{
		if (i % 1024 == 0)
			pfo_poll();
		if (i >= sampled)
			pfo_prefetch_item(items, numbers, i, count);
		labels[i] = i < sampled
						? pfo_kmeans_assign_rounded(kmeans, training.points + i * padded,
													training.steps[i])
						: pfo_kmeans_assign(kmeans, pfo_item(items, numbers[i]));
	}
	pfo_free(training.sums);
	return kmeans;
}
