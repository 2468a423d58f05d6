/*
 * Fitting buckets: k-means from the top down, and then a few passes in which
 * items may move to a neighbouring bucket. Those mend the splits that the upper
 * levels made through groups of neighbours.
 */
#include "core/fit.h"

#include <math.h>
#include <string.h>

#include "core/heap.h"

#define FANOUT 32
#define DEPTH_MAX 24
#define MOVING_PASSES 2

/*
 * After the rotation any part of a point is a fair projection of it. The first splits
 * look at only this many coordinates, which saves time and, after the moves, loses
 * nothing.
 */
#define SPLIT_COORDINATES 256

/*
 * An item is compared with this many neighbouring buckets at most. A few trial
 * buckets show how many it takes to leave only a small share of items misplaced.
 */
#define NEIGHBOURS 96
#define TRIAL_BUCKETS 24
#define MISPLACED 0.02

/* Finding the neighbours of buckets is quadratic in their number. */
#define ITEMS_MAX 262144

typedef struct Fit
{
	const PfoItems *items;
	PfoRandom *random;
	PfoBuckets buckets;
	uint32_t *labels; /* for each place in buckets.numbers */
	uint32_t *spare;
} Fit;

uint32_t
pfo_fit_capacity(int padded, size_t stride, size_t bytes)
{
	/* Five numbers an item; and a mean, a row and neighbours for each bucket. */
	size_t each =
		stride + 5 * sizeof(uint32_t) +
		(5 * (size_t) padded + NEIGHBOURS * sizeof(uint32_t)) / (PFO_BUCKET_TARGET / 2);
	size_t training = (size_t) PFO_TRAINING_MAX * padded;
	size_t count = bytes / (each + padded);

	if (count > PFO_TRAINING_MAX)
		count = (bytes - training) / each;
	return count < PFO_BATCH_MAX ? PFO_BATCH_MAX : count > ITEMS_MAX ? ITEMS_MAX : count;
}

/* Orders a range of the items by label, and sets where each label ends. */
static void
sort_by_label(Fit *fit, uint32_t start, uint32_t end, uint32_t labels, uint32_t *ends)
{
	uint32_t *numbers = fit->buckets.numbers;
	uint32_t place = start;

	memset(ends, 0, labels * sizeof(uint32_t));
	for (uint32_t i = start; i < end; i++)
		ends[fit->labels[i]]++;
	for (uint32_t label = 0; label < labels; label++)
	{
		uint32_t size = ends[label];

		ends[label] = place;
		place += size;
	}
	for (uint32_t i = start; i < end; i++)
		fit->spare[ends[fit->labels[i]]++] = numbers[i];
	memcpy(numbers + start, fit->spare + start, (end - start) * sizeof(uint32_t));
}

/* Spreads the work evenly over the fewest levels. */
static int
cells_for(uint32_t count)
{
	double buckets = (double) count / PFO_BUCKET_TARGET;

	if (buckets <= 2 * FANOUT)
		return buckets < 2 ? 2 : (int) lround(buckets);
	return (int) lround(pow(buckets, 1 / ceil(log(buckets) / log(FANOUT))));
}

/* Adds buckets of at most "most" items for a range. */
static void
split(Fit *fit, uint32_t start, uint32_t end, uint32_t most, int depth)
{
	uint32_t count = end - start;
	uint32_t ends[2 * FANOUT];
	PfoCells *cells;
	int made;

	if (count <= most || depth >= DEPTH_MAX)
	{
		uint32_t parts = count <= most ? count > 0 : count / PFO_BUCKET_TARGET;

		for (uint64_t part = 1; part <= parts; part++)
			fit->buckets.ends[fit->buckets.count++] = start + part * count / parts;
		return;
	}
	cells = pfo_cells_fit(fit->items, fit->buckets.numbers + start, count,
						  cells_for(count), fit->random, fit->labels + start);
	made = cells->count;
	pfo_cells_free(cells);
	sort_by_label(fit, start, end, made, ends);
	for (int cell = 0; cell < made; start = ends[cell++])
	{
		/* Items that no cell tells apart are as good as identical. */
		split(fit, start, ends[cell], most,
			  ends[cell] - start == count ? depth + DEPTH_MAX / 2 : depth + 1);
	}
}

/* An empty bucket keeps the mean that it had. */
static void
compute_means(const Fit *fit, const PfoCells *cells, float *means)
{
	size_t padded = cells->codec->padded;
	uint32_t start = 0;

	for (uint32_t b = 0; b < fit->buckets.count; start = fit->buckets.ends[b++])
	{
		uint32_t end = fit->buckets.ends[b];
		float *mean = means + b * padded;

		pfo_poll();
		for (uint32_t i = start; i < end; i++)
		{
			pfo_prefetch_item(fit->items, fit->buckets.numbers, i,
							  fit->buckets.ends[fit->buckets.count - 1]);
			pfo_cells_decode(cells, pfo_item(fit->items, fit->buckets.numbers[i]),
							 i > start ? mean : NULL, mean);
		}
		if (end > start)
			pfo_kernels->combine(mean, 1 / (float) (end - start), mean, 0, mean,
								 (int) padded);
	}
}

/* The state of the passes that move items. */
typedef struct Moves
{
	Fit *fit;
	float *means;
	PfoCells *all;	 /* a cell for every bucket */
	PfoCells *near;	 /* one for each neighbour of the bucket in hand */
	int width;		 /* how many neighbours are in use */
	uint32_t *lists; /* NEIGHBOURS places for each bucket */
} Moves;

/* Lists a bucket's neighbours: itself, so that it wins ties, and then the nearest. */
static void
find_neighbours(Moves *moves, int bucket)
{
	uint32_t *list = moves->lists + (size_t) bucket * NEIGHBOURS;
	const float *scores = moves->all->scores;
	int count = moves->all->count;
	int width = moves->width;
	PfoHeapItem items[NEIGHBOURS];
	PfoHeap nearest = {items, 0, NEIGHBOURS};
	float worst = INFINITY;

	pfo_cells_nearest_point(moves->all,
							moves->means + (size_t) bucket * moves->all->codec->padded);

	/* Starting nearby fills the heap with good ones, so that few displace them. */
	for (int step = 0; step < count; step++)
	{
		int other = bucket - width / 2 + step;

		other += other < 0 ? count : other >= count ? -count : 0;
		if (other == bucket ||
			(scores[other] >= worst && (int) nearest.count == width - 1))
			continue;
		if ((int) nearest.count < width - 1)
			pfo_heap_push(&nearest, (PfoHeapItem){-scores[other], NULL, other, 0});
		else
			pfo_heap_replace(&nearest, (PfoHeapItem){-scores[other], NULL, other, 0});
		worst = (float) -pfo_heap_least(&nearest);
	}
	list[0] = bucket;
	for (int place = width - 1; place > 0; place--)
		list[place] = pfo_heap_pop(&nearest).number;
}

/* Labels a bucket's items with their nearest buckets, and counts the winning places. */
static void
label_items(Moves *moves, uint32_t bucket, uint32_t *wins)
{
	const PfoItems *items = moves->fit->items;
	const PfoBuckets *buckets = &moves->fit->buckets;
	const uint32_t *list = moves->lists + (size_t) bucket * NEIGHBOURS;
	size_t padded = items->codec->padded;

	pfo_poll();
	moves->near->count = moves->width;
	pfo_cells_set_origin(moves->near, moves->means + bucket * padded);
	for (int i = 0; i < moves->width; i++)
	{
		if (i + 1 < moves->width)
			pfo_prefetch(moves->means + list[i + 1] * padded, padded * sizeof(float));
		pfo_cells_set_mean(moves->near, i, moves->means + list[i] * padded);
	}
	for (uint32_t i = bucket ? buckets->ends[bucket - 1] : 0; i < buckets->ends[bucket];
		 i++)
	{
		int place;

		pfo_prefetch_item(items, buckets->numbers, i, buckets->ends[buckets->count - 1]);
		place = pfo_cells_nearest(moves->near, pfo_item(items, buckets->numbers[i]));
		moves->fit->labels[i] = list[place];
		wins[place]++;
	}
}

static void
choose_width(Moves *moves)
{
	uint32_t count = moves->fit->buckets.count;
	uint32_t wins[NEIGHBOURS] = {0};
	double allowed = 0;

	for (uint32_t bucket = 0; bucket < count; bucket += count / TRIAL_BUCKETS + 1)
	{
		find_neighbours(moves, (int) bucket);
		label_items(moves, bucket, wins);
	}
	for (int place = 0; place < moves->width; place++)
		allowed += MISPLACED * wins[place];
	while (moves->width > 8 && wins[moves->width - 1] <= allowed)
		allowed -= wins[--moves->width];
}

static void
move_items(Fit *fit, uint32_t count)
{
	const PfoItems *items = fit->items;
	PfoBuckets *buckets = &fit->buckets;
	size_t padded = items->codec->padded;
	int width = buckets->count < NEIGHBOURS ? (int) buckets->count : NEIGHBOURS;
	double unit = pfo_typical_length(items, buckets->numbers, count);
	Moves moves = {fit,
				   pfo_alloc(buckets->count * padded * sizeof(float)),
				   pfo_cells_create(items, (int) buckets->count, unit),
				   pfo_cells_create(items, width, unit),
				   width,
				   pfo_alloc((size_t) buckets->count * NEIGHBOURS * sizeof(uint32_t))};
	uint32_t wins[NEIGHBOURS] = {0};

	compute_means(fit, moves.near, moves.means);
	for (uint32_t bucket = 0; bucket < buckets->count; bucket++)
		pfo_cells_set_mean(moves.all, (int) bucket, moves.means + bucket * padded);
	choose_width(&moves);
	for (int pass = 0; pass < MOVING_PASSES; pass++)
	{
		if (pass > 0)
			compute_means(fit, moves.near, moves.means);
		for (uint32_t bucket = 0; bucket < buckets->count; bucket++)
		{
			if (pass == 0)
				find_neighbours(&moves, (int) bucket);
			label_items(&moves, bucket, wins);
		}
		sort_by_label(fit, 0, count, buckets->count, buckets->ends);
	}
	pfo_free(moves.lists);
	pfo_free(moves.means);
	pfo_cells_free(moves.near);
	pfo_cells_free(moves.all);
}

PfoBuckets
pfo_fit(const PfoItems *items, uint32_t count, PfoRandom *random)
{
	size_t bytes = count * sizeof(uint32_t);
	PfoCodec narrow = *items->codec;
	PfoItems part = {&narrow, items->bits, items->first, items->stride};
	Fit fit = {&part,
			   random,
			   {0, pfo_alloc(bytes), pfo_alloc(bytes)},
			   pfo_alloc(bytes),
			   pfo_alloc(bytes)};

	for (uint32_t i = 0; i < count; i++)
		fit.buckets.numbers[i] = i;
	narrow.padded = narrow.padded < SPLIT_COORDINATES ? narrow.padded : SPLIT_COORDINATES;
	split(&fit, 0, count, PFO_BUCKET_TARGET * 7 / 4, 0);
	fit.items = items;
	if (fit.buckets.count > 1)
	{
		PfoBuckets moved;

		/* Moves can leave a bucket empty or too large. */
		move_items(&fit, count);
		moved = fit.buckets;
		fit.buckets.count = 0;
		fit.buckets.ends = pfo_alloc(bytes);
		for (uint32_t b = 0; b < moved.count; b++)
			split(&fit, b ? moved.ends[b - 1] : 0, moved.ends[b], PFO_BATCH_MAX, 0);
		pfo_free(moved.ends);
	}
	pfo_free(fit.labels);
	pfo_free(fit.spare);
	return fit.buckets;
}
