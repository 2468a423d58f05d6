/*
 * Fitting places every item once, in buckets of bounded size that keep neighbours
 * together, within the memory that it was given. Fitting again does so as well, however
 * often it is repeated.
 */
#include "core/fit.h"
#include "samples.h"

static PfoBuckets
checked(PfoBuckets buckets, int count)
{
	bool *placed = ARRAY(bool, count);
	uint32_t start = 0;

	for (uint32_t b = 0; b < buckets.count; start = buckets.ends[b++])
		CHECK_RANGE((double) buckets.ends[b] - start, 1, PFO_BATCH_MAX);
	CHECK_EQUAL(start, count);
	for (int i = 0; i < count; i++)
	{
		CHECK(buckets.numbers[i] < (uint32_t) count && !placed[buckets.numbers[i]]);
		placed[buckets.numbers[i]] = true;
	}
	CHECK_RANGE(buckets.count, 1, 2 + count / (PFO_BUCKET_TARGET / 2.0));
	return buckets;
}

static PfoBuckets
fit_and_check(const Samples *samples, int count)
{
	return checked(pfo_fit(&samples->items, (uint32_t) count, &generator), count);
}

TEST(fit_places_every_item_once)
{
	static const int counts[] = {1, 2, 112, 113, 128, 129, 700, 4096, 4200};

	for (int i = 0; i < COUNT_OF(counts); i++)
	{
		fit_and_check(make_samples((Recipe){PFO_COSINE, 100, 4, 7, 1, 0, 1}, counts[i]),
					  counts[i]);
		fit_and_check(make_samples((Recipe){PFO_L2, 1, 8, 1, 1, 2, 1}, counts[i]),
					  counts[i]);
	}
}

TEST(fit_bounds_the_buckets_of_identical_vectors)
{
	static const int counts[] = {127, 129, 191, 255, 5000};

	for (int i = 0; i < COUNT_OF(counts); i++)
		for (int distinct = 1; distinct <= 3; distinct++)
		{
			fit_and_check(
				make_samples((Recipe){PFO_L2, 20, 4, distinct, 0, 0, 1}, counts[i]),
				counts[i]);
			fit_and_check(
				make_samples((Recipe){PFO_IP, 20, 4, distinct, 0, 0, 0}, counts[i]),
				counts[i]);
		}
}

/* The share of items that have at least half of their cluster in their bucket. */
static double
share_kept_together(const Samples *samples, PfoBuckets buckets)
{
	uint32_t count = buckets.ends[buckets.count - 1];
	uint32_t clusters = (uint32_t) samples->recipe.clusters;
	uint32_t start = 0;
	int together = 0;

	for (uint32_t b = 0; b < buckets.count; start = buckets.ends[b++])
		for (uint32_t i = start; i < buckets.ends[b]; i++)
		{
			uint32_t mates = 0;

			for (uint32_t j = start; j < buckets.ends[b]; j++)
				mates += buckets.numbers[i] % clusters == buckets.numbers[j] % clusters;
			together += 2 * mates * clusters >= count;
		}
	return (double) together / count;
}

TEST_EACH_LEVEL(fit_keeps_neighbours_together_at_any_scale)
{
	static const double scales[] = {1, 1e-20, 1e20, 1e34};

	for (int i = 0; i < COUNT_OF(scales); i++)
	{
		Recipe recipe = {PFO_L2, 64, 4, 100, 0.3, i % 2 ? 1000 : 0, scales[i]};
		Samples *samples = make_samples(recipe, 2000);

		CHECK_RANGE(share_kept_together(samples, fit_and_check(samples, 2000)), 0.9, 1);
	}
}

/* Notes each item's bucket, numbered from "base". */
static void
note_groups(PfoBuckets buckets, uint32_t *groups, uint32_t base)
{
	for (uint32_t b = 0; b < buckets.count; b++)
		for (uint32_t i = pfo_bucket_start(&buckets, b); i < buckets.ends[b]; i++)
			groups[buckets.numbers[i]] = base + b;
}

/* Fits the items from "before" on by themselves, and merges them with the others. */
static PfoBuckets
merge(PfoItems items, uint32_t *groups, int before, int count)
{
	PfoItems added = items;
	uint32_t kept = 0;
	PfoBuckets buckets;

	for (int i = 0; i < before; i++)
		kept = groups[i] < kept ? kept : groups[i] + 1;
	added.first += before * items.stride;
	note_groups(pfo_fit(&added, (uint32_t) (count - before), &generator), groups + before,
				kept);
	buckets =
		checked(pfo_refit(&items, (uint32_t) count, groups, kept, &generator), count);
	note_groups(buckets, groups, 0);
	return buckets;
}

/* Starts with a tenth of the items, and merges in a share more at a time. */
static PfoBuckets
grow(PfoItems items, uint32_t *groups, int count, double share)
{
	PfoBuckets buckets = merge(items, groups, 0, count / 10);

	for (int before = count / 10, now; before < count; before = now)
	{
		now = (int) fmin(before * (1 + share), count);
		buckets = merge(items, groups, before, now);
	}
	return buckets;
}

TEST(fit_is_not_swamped_by_outliers)
{
	Samples *samples = make_samples((Recipe){PFO_L2, 64, 4, 300, 0.3, 0, 1}, 6000);
	uint32_t *groups = ARRAY(uint32_t, 6000);
	PfoBuckets buckets;

	for (int i = 0; i < 6000; i += 199)
	{
		fill_normal(samples->vectors[i], 64, i % 2 ? 1e37 : 1e4);
		sketch_sample(samples, i);
	}
	buckets = fit_and_check(samples, 6000);
	CHECK_RANGE(share_kept_together(samples, buckets), 0.9, 1);
	note_groups(buckets, groups, 0);
	CHECK_RANGE(share_kept_together(samples, merge(samples->items, groups, 5000, 6000)),
				0.9, 1);
}

TEST_NATIVE(fit_stays_within_its_memory)
{
	for (size_t bytes = 1 << 19; bytes <= 1 << 22; bytes *= 2)
		for (int clusters = 1; clusters <= 1000; clusters *= 1000)
		{
			size_t stride = pfo_sketch_size(256, 4);
			uint32_t count = pfo_fit_capacity(256, stride, bytes);
			Samples *samples =
				make_samples((Recipe){PFO_L2, 256, 4, clusters, 0.5, 0, 1}, (int) count);
			uint32_t *groups = ARRAY(uint32_t, count);
			PfoBuckets buckets;

			peak_bytes();
			buckets = pfo_fit(&samples->items, count, &generator);
			CHECK_RANGE((double) (peak_bytes() + count * stride), (double) bytes / 2,
						(double) bytes);
			for (uint32_t size = 4; size < 1000; size *= 3)
			{
				for (uint32_t i = 0; i < count; i++)
					groups[buckets.numbers[i]] = i / size;
				peak_bytes();
				pfo_refit(&samples->items, count, groups, count / size * 3 / 4,
						  &generator);
				CHECK_RANGE((double) (peak_bytes() + count * (stride + sizeof(uint32_t))),
							0, (double) bytes);
			}
		}
}

TEST(refit_takes_any_groups)
{
	static const int counts[] = {1, 2, 40, 129, 700, 3000};
	static const uint32_t sizes[] = {1, 3, 40, 100, 500, 5000};

	for (int i = 0; i < COUNT_OF(counts); i++)
		for (int same = 0; same < 2; same++)
		{
			uint32_t count = (uint32_t) counts[i];
			Samples *samples =
				make_samples((Recipe){PFO_L2, 20, 4, 3, !same, 0, 1}, counts[i]);
			uint32_t *groups = ARRAY(uint32_t, count);

			/* Numbers with gaps, and then newcomers that are each alone. */
			for (int j = 0; j < COUNT_OF(sizes); j++)
			{
				for (uint32_t k = 0; k < count; k++)
					groups[k] = k < count * 3 / 4 ? k - k % sizes[j] : k;
				for (uint32_t quarters = 0; quarters <= 4; quarters++)
					checked(pfo_refit(&samples->items, count, groups,
									  count * quarters / 4, &generator),
							counts[i]);
			}
		}
}

#define ENTRIES 8000
#define QUERIES 500
#define DIMS 12

static double
squared_distance(const float *a, const float *b)
{
	return pfo_kernels->exact_l2_squared(a, b, DIMS);
}

/* The mean of the entries that queries visit, by centroids, to meet their nearest. */
static double
entries_visited(const Samples *samples, PfoBuckets buckets, float **queries,
				const uint32_t *nearest)
{
	float *means = ARRAY(float, buckets.count *DIMS);
	uint32_t *groups = ARRAY(uint32_t, ENTRIES);
	double visited = 0;

	note_groups(buckets, groups, 0);
	for (int i = 0; i < ENTRIES; i++)
		for (int j = 0; j < DIMS; j++)
			means[groups[i] * DIMS + j] +=
				samples->vectors[i][j] / (float) pfo_bucket_size(&buckets, groups[i]);
	for (int q = 0; q < QUERIES; q++)
	{
		double enough = squared_distance(queries[q], means + groups[nearest[q]] * DIMS);

		for (uint32_t b = 0; b < buckets.count; b++)
			if (squared_distance(queries[q], means + b * DIMS) <= enough)
				visited += pfo_bucket_size(&buckets, b);
	}
	return visited / QUERIES;
}

static void
check_as_good_as_fresh(const Samples *samples, PfoBuckets buckets)
{
	PfoBuckets fresh = fit_and_check(samples, ENTRIES);
	float *queries[QUERIES];
	uint32_t nearest[QUERIES] = {0};

	for (int q = 0; q < QUERIES; q++)
	{
		double least = INFINITY;

		queries[q] = draw_vector(samples, q % samples->recipe.clusters);
		for (uint32_t i = 0; i < ENTRIES; i++)
			if (squared_distance(queries[q], samples->vectors[i]) < least)
				least = squared_distance(queries[q], samples->vectors[nearest[q] = i]);
	}
	CHECK_RANGE(entries_visited(samples, buckets, queries, nearest) /
					entries_visited(samples, fresh, queries, nearest),
				0.5, 1.12);
	CHECK_RANGE((double) buckets.count / fresh.count, 0.8, 1.2);
}

static Samples *
make_topics(void)
{
	return make_samples((Recipe){PFO_L2, DIMS, 4, 20, 0.5, 1, 1}, ENTRIES);
}

TEST_NATIVE(refit_keeps_its_quality_through_growth)
{
	Samples *samples = make_topics();
	uint32_t *groups = ARRAY(uint32_t, ENTRIES);

	check_as_good_as_fresh(samples, grow(samples->items, groups, ENTRIES, 1.0 / 8));
	check_as_good_as_fresh(samples, grow(samples->items, groups, ENTRIES, 1.0 / 3));
}

TEST_NATIVE(refit_keeps_its_quality_when_new_topics_arrive)
{
	Samples *samples = make_topics();

	for (int i = 0; i < ENTRIES; i++)
	{
		samples->vectors[i] =
			draw_vector(samples, i * samples->recipe.clusters / ENTRIES);
		sketch_sample(samples, i);
	}
	check_as_good_as_fresh(
		samples, grow(samples->items, ARRAY(uint32_t, ENTRIES), ENTRIES, 1.0 / 16));
}

TEST_NATIVE(refit_keeps_its_quality_through_churn)
{
	Samples *samples = make_topics();
	uint32_t *groups = ARRAY(uint32_t, ENTRIES);
	PfoBuckets buckets = merge(samples->items, groups, 0, ENTRIES);

	for (int round = 0; round < 15; round++)
	{
		int alive = 0;

		for (int i = 0; i < ENTRIES; i++)
			if (pfo_random_below(&generator, 5) > 0)
			{
				groups[alive] = groups[i];
				samples->vectors[alive++] = samples->vectors[i];
			}
		for (int i = alive; i < ENTRIES; i++)
			samples->vectors[i] = draw_vector(samples, i % samples->recipe.clusters);
		for (int i = 0; i < ENTRIES; i++)
			sketch_sample(samples, i);
		buckets = merge(samples->items, groups, alive, ENTRIES);
	}
	check_as_good_as_fresh(samples, buckets);
}

TEST(refit_leaves_most_buckets_as_they_were)
{
	Samples *samples = make_topics();
	uint32_t *groups = ARRAY(uint32_t, ENTRIES);
	uint32_t *before = ARRAY(uint32_t, ENTRIES);
	uint32_t *went = ARRAY(uint32_t, ENTRIES);
	int old = ENTRIES - 100;
	int together = 0;

	grow(samples->items, groups, old, 1.0 / 8);
	memcpy(before, groups, ENTRIES * sizeof(uint32_t));
	merge(samples->items, groups, old, ENTRIES);
	for (int i = 0; i < old; i++)
		went[before[i]] = groups[i];
	for (int i = 0; i < old; i++)
		together += went[before[i]] == groups[i];
	CHECK_RANGE((double) together / old, 0.9, 1);
}
