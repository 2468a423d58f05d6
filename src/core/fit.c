/*
 * A fresh fit is hierarchical k-means from the top down, and then a few passes in which
 * items may move to a neighbouring bucket. Those passes mend the splits that the upper
 * levels made through groups of neighbours.
 *
 * A refit starts from the buckets that there are, and lets only the items in and around
 * those that changed move. It takes about a third of the time of a fresh fit.
 */
#include "core/fit.h"

#include <math.h>
#include <string.h>

#include "core/assert.h"

/* The children of one k-means split. The last level may have twice as many. */
#define FANOUT 32

/* At this depth, items that k-means cannot tell apart are divided as they lie. */
#define DEPTH_MAX 24

#define REASSIGN_PASSES 2

/* Finding the neighbours of buckets is quadratic in their number. */
#define ITEMS_MAX 262144

/* Memory is reserved for the centroids of buckets that average this many items. */
#define MIN_AVERAGE_BUCKET (PFO_BUCKET_TARGET / 2)

/*
 * A refit dissolves a bucket under the first size, and splits one over the second.
 * Between them, buckets average what those of a fresh fit do.
 */
#define MIN_BUCKET 20
#define MAX_BUCKET 92

/* A refit reassigns a bucket's members once more than this share of them are new. */
#define MAX_NEW_SHARE 0.4

typedef struct Fit
{
	const PfoItems *items;
	uint32_t count;
	PfoRandom *random;
	PfoBuckets buckets;
	uint32_t *labels; /* for each place in buckets.numbers */
	uint32_t *spare;
} Fit;

uint32_t
pfo_fit_capacity(int padded, size_t stride, size_t bytes)
{
	/* An item has five numbers, a mark, and the group that it came from. */
	size_t each = stride + 6 * sizeof(uint32_t) +
				  pfo_reassign_bytes_per_bucket(padded) / MIN_AVERAGE_BUCKET + 1;
	size_t training = (size_t) PFO_TRAINING_MAX * padded;
	size_t count = bytes / (each + padded);

	if (count > PFO_TRAINING_MAX)
		count = (bytes - training) / each;
	return count < PFO_BATCH_MAX ? PFO_BATCH_MAX : count > ITEMS_MAX ? ITEMS_MAX : count;
}

static Fit
begin_fit(const PfoItems *items, uint32_t count, PfoRandom *random)
{
	size_t bytes = count * sizeof(uint32_t);
	Fit fit = {items,
			   count,
			   random,
			   {0, pfo_alloc(bytes), pfo_alloc(bytes)},
			   pfo_alloc(bytes),
			   pfo_alloc(bytes)};

	PFO_ASSERT(count >= 1);
	for (uint32_t i = 0; i < count; i++)
		fit.buckets.numbers[i] = i;
	return fit;
}

/* Sorts a range of the items by label, by counting, and sets where each label ends. */
static void
sort_by_label(Fit *fit, uint32_t start, uint32_t end, uint32_t labels, uint32_t *ends)
{
	uint32_t *numbers = fit->buckets.numbers;
	uint32_t place = start;

	memset(ends, 0, labels * sizeof(uint32_t));
	for (uint32_t i = start; i < end; i++)
	{
		PFO_ASSERT(fit->labels[i] < labels);
		ends[fit->labels[i]]++;
	}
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

/*
 * Makes a bucket of each label that is in use, and returns how many of them
 * have a label below "mark".
 */
static uint32_t
rebuild_buckets(Fit *fit, uint32_t labels, uint32_t mark)
{
	PfoBuckets *buckets = &fit->buckets;
	uint32_t below = 0;

	sort_by_label(fit, 0, fit->count, labels, buckets->ends);
	buckets->count = 0;
	for (uint32_t label = 0; label < labels; label++)
		if (buckets->ends[label] > pfo_bucket_start(buckets, buckets->count))
		{
			buckets->ends[buckets->count++] = buckets->ends[label];
			below += label < mark;
		}
	return below;
}

/*
 * How many ways to split that many items. It takes the fewest levels that FANOUT allows,
 * and gives all of them the same fanout.
 */
static int
cells_for(uint32_t count)
{
	double buckets = (double) count / PFO_BUCKET_TARGET;

	if (buckets <= 2 * FANOUT)
		return buckets < 2 ? 2 : (int) lround(buckets);
	return (int) lround(pow(buckets, 1 / ceil(log(buckets) / log(FANOUT))));
}

/* Splits a range of the items, recursively, into buckets of at most "most". */
static void
split(Fit *fit, uint32_t start, uint32_t end, uint32_t most, int depth)
{
	uint32_t count = end - start;
	uint32_t ends[2 * FANOUT];
	PfoKmeans *kmeans;
	int made;

	if (count <= most || depth >= DEPTH_MAX)
	{
		uint32_t parts = count <= most ? count > 0 : count / PFO_BUCKET_TARGET;

		for (uint64_t part = 1; part <= parts; part++)
			fit->buckets.ends[fit->buckets.count++] = start + part * count / parts;
		return;
	}
	kmeans = pfo_kmeans_train(fit->items, fit->buckets.numbers + start, count,
							  cells_for(count), fit->random, fit->labels + start);
	made = kmeans->count;
	PFO_ASSERT(made <= 2 * FANOUT);
	pfo_kmeans_free(kmeans);
	sort_by_label(fit, start, end, made, ends);
	for (int cell = 0; cell < made; start = ends[cell++])
	{
		/* Items that no cell tells apart are as good as identical. */
		split(fit, start, ends[cell], most,
			  ends[cell] - start == count ? depth + DEPTH_MAX / 2 : depth + 1);
	}
}

/* Splits the buckets of more than "most" items. */
static void
split_large_buckets(Fit *fit, uint32_t most)
{
	PfoBuckets before = fit->buckets;

	fit->buckets.count = 0;
	fit->buckets.ends = pfo_alloc(fit->count * sizeof(uint32_t));
	for (uint32_t b = 0; b < before.count; b++)
		split(fit, pfo_bucket_start(&before, b), before.ends[b], most, 0);
	pfo_free(before.ends);
}

/* Whether the buckets hold that many items, and each can be coded as one batch. */
static bool
is_valid_result(const PfoBuckets *buckets, uint32_t count)
{
	for (uint32_t b = 0; b < buckets->count; b++)
		if (pfo_bucket_size(buckets, b) < 1 ||
			pfo_bucket_size(buckets, b) > PFO_BATCH_MAX)
			return false;
	return pfo_bucket_start(buckets, buckets->count) == count;
}

/* Reassignment can leave a bucket larger than a batch of codes. */
static PfoBuckets
finish_fit(Fit *fit)
{
	split_large_buckets(fit, PFO_BATCH_MAX);
	PFO_ASSERT(is_valid_result(&fit->buckets, fit->count));
	pfo_free(fit->labels);
	pfo_free(fit->spare);
	return fit->buckets;
}

static PfoBuckets
fit_afresh(Fit *fit)
{
	const PfoItems *items = fit->items;
	PfoCodec codec;
	PfoItems prefixes = pfo_item_prefixes(items, &codec);

	fit->items = &prefixes;
	fit->buckets.count = 0;
	split(fit, 0, fit->count, PFO_BUCKET_TARGET * 7 / 4, 0);
	fit->items = items;
	for (int pass = 0; pass < REASSIGN_PASSES && fit->buckets.count > 1; pass++)
	{
		PfoReassigner *reassigner =
			pfo_reassign_begin(items, &fit->buckets, fit->buckets.count, fit->labels);

		for (uint32_t b = 0; b < fit->buckets.count; b++)
			pfo_reassign_bucket(reassigner, b, 0);
		pfo_reassign_end(reassigner);
		rebuild_buckets(fit, fit->buckets.count, 0);
	}
	return finish_fit(fit);
}

PfoBuckets
pfo_fit(const PfoItems *items, uint32_t count, PfoRandom *random)
{
	Fit fit = begin_fit(items, count, random);

	return fit_afresh(&fit);
}

/*
 * New items join the first "kept" buckets, unless their own group suits them better and
 * is large enough to be a bucket.
 */
static void
place_new_items(Fit *fit, uint32_t kept)
{
	PfoReassigner *reassigner =
		pfo_reassign_begin(fit->items, &fit->buckets, kept, fit->labels);

	for (uint32_t b = kept; b < fit->buckets.count; b++)
		pfo_reassign_bucket(reassigner, b, MIN_BUCKET);
	pfo_reassign_end(reassigner);
	rebuild_buckets(fit, fit->buckets.count, 0);
}

/* Splits the buckets that are too large, and marks their members in "was_split". */
static void
split_and_mark(Fit *fit, bool *was_split)
{
	const PfoBuckets *buckets = &fit->buckets;

	for (uint32_t b = 0; b < buckets->count; b++)
		for (uint32_t i = pfo_bucket_start(buckets, b); i < buckets->ends[b]; i++)
			was_split[buckets->numbers[i]] = pfo_bucket_size(buckets, b) > MAX_BUCKET;
	split_large_buckets(fit, MAX_BUCKET);
}

/* Lets the members of the buckets that have changed move, and their neighbours'. */
static void
repair(Fit *fit, const uint32_t *groups, uint32_t kept, const bool *was_split)
{
	const PfoBuckets *buckets = &fit->buckets;
	PfoReassigner *reassigner =
		pfo_reassign_begin(fit->items, buckets, buckets->count, fit->labels);

	for (uint32_t b = 0; b < buckets->count; b++)
	{
		uint32_t start = pfo_bucket_start(buckets, b);
		uint32_t size = buckets->ends[b] - start;
		uint32_t new_items = 0;

		for (uint32_t i = start; i < buckets->ends[b]; i++)
			new_items += groups[buckets->numbers[i]] >= kept;
		if (size < MIN_BUCKET || new_items > MAX_NEW_SHARE * size ||
			was_split[buckets->numbers[start]])
			pfo_reassign_bucket(reassigner, b, MIN_BUCKET);
	}
	pfo_reassign_neighbours(reassigner);
	pfo_reassign_end(reassigner);
	rebuild_buckets(fit, buckets->count, 0);
}

PfoBuckets
pfo_refit(const PfoItems *items, uint32_t count, const uint32_t *groups, uint32_t kept,
		  PfoRandom *random)
{
	Fit fit = begin_fit(items, count, random);
	uint32_t most = count / MIN_AVERAGE_BUCKET;
	uint32_t kept_present;
	bool *was_split;

	memcpy(fit.labels, groups, count * sizeof(uint32_t));
	kept_present = rebuild_buckets(&fit, count, kept);

	/*
	 * If the kept buckets are tiny, or half of the items are new, a refit gains nothing.
	 */
	if (kept_present > most || pfo_bucket_start(&fit.buckets, kept_present) <= count / 2)
		return fit_afresh(&fit);
	if (kept_present < fit.buckets.count)
		place_new_items(&fit, kept_present);
	was_split = pfo_alloc(count);
	split_and_mark(&fit, was_split);
	if (fit.buckets.count > most)
	{
		pfo_free(was_split);
		return fit_afresh(&fit);
	}
	repair(&fit, groups, kept, was_split);
	pfo_free(was_split);
	return finish_fit(&fit);
}
