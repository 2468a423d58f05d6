/*
 * Fitting k-means cells and finding a point's cell.
 */
#include "core/cells.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/kernels/kernels.h"
#include "core/memory.h"

#define POINT_MAX 31
#define POINT_BIAS 32
#define ROW_MAX 63

/* A longer point is pulled in to this many units, lest it swamp the others. */
#define OUTLIER 256.0

#define TRAINING_PER_CELL 64
#define TRAINING_ROUNDS 2

PfoCells *
pfo_cells_create(const PfoItems *items, int count, double unit)
{
	int room = (count + 3) / 4 * 4;
	size_t padded = items->codec->padded;
	PfoCells *cells =
		pfo_alloc(sizeof(PfoCells) + (2 * padded + 5 * (size_t) room) * sizeof(float) +
				  (room + 1) * padded + 63);
	int8_t *bytes = (int8_t *) (cells + 1);

	cells->codec = items->codec;
	cells->bits = items->bits;
	cells->count = count;
	cells->unit = unit;
	cells->rows = bytes + (-(uintptr_t) bytes & 63);
	cells->point = cells->rows + room * padded;
	cells->shift = (float *) (cells->point + padded);
	cells->scratch = cells->shift + padded;
	cells->weights = cells->scratch + padded;
	cells->squares = cells->weights + room;
	cells->scores = cells->squares + room;
	cells->biases = (int32_t *) (cells->scores + room);
	cells->products = cells->biases + room;
	memset(cells->shift, 0, (2 * padded + 5 * (size_t) room) * sizeof(float));
	return cells;
}

void
pfo_cells_free(PfoCells *cells)
{
	pfo_free(cells);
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
	return bits == 1 ? 1 : pfo_sketch_reach(codec, sketch, pfo_usual_frame(codec));
}

double
pfo_typical_length(const PfoItems *items, const uint32_t *numbers, uint32_t count)
{
	double lengths[31];
	uint32_t taken = count < 31 ? count : 31;

	for (uint32_t i = 0; i < taken; i++)
		lengths[i] =
			reach_of(items->codec, pfo_item(items, numbers[(uint64_t) i * count / taken]),
					 items->bits);
	qsort(lengths, taken, sizeof(double), compare_doubles);
	return fmax(lengths[taken / 2], PFO_TINY);
}

void
pfo_cells_decode(const PfoCells *cells, const PfoSketch *sketch, const float *base,
				 float *out)
{
	PfoFrame frame = pfo_usual_frame(cells->codec);
	double pulled = reach_of(cells->codec, sketch, cells->bits) / OUTLIER;

	pfo_sketch_decode(cells->codec, sketch, cells->bits, frame,
					  1 / (pulled > cells->unit ? pulled : cells->unit), base, out);
}

void
pfo_cells_set_origin(PfoCells *cells, const float *origin)
{
	pfo_kernels->combine(cells->shift, -1, origin, 0, origin, cells->codec->padded);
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
set_row(PfoCells *cells, int cell, const float *from_origin)
{
	int padded = cells->codec->padded;
	int32_t sum;
	float step = round_within(from_origin, padded, ROW_MAX, 0,
							  cells->rows + (size_t) cell * padded, &sum);

	cells->weights[cell] = 2 * step;
	cells->biases[cell] = POINT_BIAS * sum;
	cells->squares[cell] = pfo_kernels->dot(from_origin, from_origin, padded);
}

void
pfo_cells_set_mean(PfoCells *cells, int cell, const float *mean)
{
	pfo_kernels->combine(cells->scratch, 1, mean, 1, cells->shift, cells->codec->padded);
	set_row(cells, cell, cells->scratch);
}

/* Rounds the point that is in the scratch space. */
static float
round_point(const PfoCells *cells, int8_t *out)
{
	int32_t sum;

	return round_within(cells->scratch, cells->codec->padded, POINT_MAX, POINT_BIAS, out,
						&sum);
}

typedef float Floats __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(16), aligned(4), may_alias));

/* Four at a time: this costs as much as the products do. */
int
pfo_cells_nearest_rounded(PfoCells *cells, const int8_t *point, float step)
{
	int count = cells->count;
	Floats least = {INFINITY, INFINITY, INFINITY, INFINITY};
	Ints places = {0, 1, 2, 3};
	Ints best = {0};
	int lane = 0;

	pfo_kernels->dots_int8(point, cells->rows, count, cells->codec->padded,
						   cells->products);
	for (int i = 0; i < count; i += 4, places += 4)
	{
		Ints products = *(Ints *) &cells->products[i] - *(Ints *) &cells->biases[i];
		Floats scores = *(Floats *) &cells->squares[i] -
						step * *(Floats *) &cells->weights[i] *
							__builtin_convertvector(products, Floats);
		Ints nearer = (scores < least) & (places < count);

		*(Floats *) &cells->scores[i] = scores;
		least = (Floats) (((Ints) scores & nearer) | ((Ints) least & ~nearer));
		best = (places & nearer) | (best & ~nearer);
	}
	for (int i = 1; i < 4; i++)
		if (least[i] < least[lane] || (least[i] == least[lane] && best[i] < best[lane]))
			lane = i;
	return best[lane];
}

int
pfo_cells_nearest_point(PfoCells *cells, const float *point)
{
	pfo_kernels->combine(cells->scratch, 1, point, 1, cells->shift, cells->codec->padded);
	return pfo_cells_nearest_rounded(cells, cells->point,
									 round_point(cells, cells->point));
}

float
pfo_cells_round(PfoCells *cells, const PfoSketch *sketch, int8_t *point)
{
	pfo_cells_decode(cells, sketch, cells->shift, cells->scratch);
	return round_point(cells, point);
}

int
pfo_cells_nearest(PfoCells *cells, const PfoSketch *sketch)
{
	return pfo_cells_nearest_rounded(cells, cells->point,
									 pfo_cells_round(cells, sketch, cells->point));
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
move_means(PfoCells *cells, const Training *training)
{
	size_t padded = cells->codec->padded;

	memset(training->sums, 0, cells->count * padded * sizeof(float));
	memset(training->step_sums, 0, cells->count * sizeof(float));
	memset(training->sizes, 0, cells->count * sizeof(uint32_t));
	for (uint32_t i = 0; i < training->count; i++)
	{
		const int8_t *point = training->points + i * padded;
		int cell = pfo_cells_nearest_rounded(cells, point, training->steps[i]);
		float *sum = training->sums + cell * padded;

		pfo_kernels->sketch_unpack((const uint8_t *) point, 8, (int) padded,
								   training->steps[i], sum, 1, sum);
		training->step_sums[cell] += training->steps[i];
		training->sizes[cell]++;
	}
	for (int cell = 0; cell < cells->count; cell++)
	{
		float *sum = training->sums + cell * padded;
		/* Unpacking took 127.5 from each value, where their bias is less. */
		float restore = (127.5F - POINT_BIAS) * training->step_sums[cell];
		float share;

		if (training->sizes[cell] == 0)
			continue;
		share = 1 / (float) training->sizes[cell];
		for (size_t j = 0; j < padded; j++)
			sum[j] = (sum[j] + restore) * share;
		set_row(cells, cell, sum);
	}
}

/* Takes the origin from a few of the items: it only has to be among them. */
static void
choose_origin(PfoCells *cells, const PfoItems *items, const uint32_t *numbers,
			  uint32_t count)
{
	uint32_t taken = count < 32 ? count : 32;

	for (uint32_t i = 0; i < taken; i++)
		pfo_cells_decode(cells, pfo_item(items, numbers[i]), cells->shift, cells->shift);
	pfo_kernels->combine(cells->shift, -1 / (float) taken, cells->shift, 0, cells->shift,
						 cells->codec->padded);
}

PfoCells *
pfo_cells_from_means(const PfoItems *means, int count)
{
	uint32_t *numbers = pfo_alloc(count * sizeof(uint32_t));
	PfoCells *cells;

	for (int i = 0; i < count; i++)
		numbers[i] = (uint32_t) i;
	cells = pfo_cells_create(means, count,
							 pfo_typical_length(means, numbers, (uint32_t) count));
	choose_origin(cells, means, numbers, (uint32_t) count);
	for (int i = 0; i < count; i++)
	{
		pfo_cells_decode(cells, pfo_item(means, numbers[i]), cells->shift,
						 cells->scratch);
		set_row(cells, i, cells->scratch);
	}
	pfo_free(numbers);
	return cells;
}

PfoCells *
pfo_cells_fit(const PfoItems *items, uint32_t *numbers, uint32_t count, int wanted,
			  PfoRandom *random, uint32_t *labels)
{
	size_t padded = items->codec->padded;
	uint32_t sampled = (uint32_t) wanted * TRAINING_PER_CELL;
	PfoCells *cells;
	Training training;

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
	cells = pfo_cells_create(items, wanted, pfo_typical_length(items, numbers, sampled));
	choose_origin(cells, items, numbers, sampled);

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
		training.steps[i] = pfo_cells_round(cells, pfo_item(items, numbers[i]),
											training.points + i * padded);
		/* Random items as first means put the most cells where the most items are. */
		if (i < (uint32_t) wanted)
			set_row(cells, (int) i, cells->scratch);
	}
	for (int round = 0; round < TRAINING_ROUNDS; round++)
	{
		pfo_poll();
		move_means(cells, &training);
	}
	for (uint32_t i = 0; labels && i < count; i++)
	{
		if (i % 1024 == 0)
			pfo_poll();
		if (i >= sampled)
			pfo_prefetch_item(items, numbers, i, count);
		labels[i] = i < sampled
						? pfo_cells_nearest_rounded(cells, training.points + i * padded,
													training.steps[i])
						: pfo_cells_nearest(cells, pfo_item(items, numbers[i]));
	}
	pfo_free(training.sums);
	return cells;
}
