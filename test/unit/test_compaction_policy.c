/*
 * The compaction policy, on manifests that are written out here and on random ones.
 */
#include "check.h"
#include "upkeep/compaction_policy.h"

#define SNAPSHOTS_MAX 256

/* A full input is 1,000 pages, and so 100,000 entries. */
#define ENTRIES_PER_PAGE 100
#define FULL 100000

/* With its snapshots numbered from 1, in the order in which they were added. */
typedef struct Index
{
	PfoCompactionLimits limits;
	uint64_t page_budget;
	uint64_t last_id;
	uint32_t count;
	uint32_t busy_count;
	PfoStreamInfo snapshots[SNAPSHOTS_MAX];
	PfoStreamInfo busy[SNAPSHOTS_MAX];
	PfoCompactionPlan plan;
} Index;

static Index *
make_index(bool keyed)
{
	Index *index = pfo_alloc(sizeof(Index));

	*index = (Index){.limits = {keyed, 1000}, .page_budget = PFO_NO_PAGE_BUDGET};
	return index;
}

static PfoStreamInfo *
add(Index *index, uint32_t tier, uint64_t region, uint32_t entries)
{
	CHECK(index->count < SNAPSHOTS_MAX);
	index->snapshots[index->count] =
		(PfoStreamInfo){.id = ++index->last_id,
						.entries = entries,
						.pages = (entries + ENTRIES_PER_PAGE - 1) / ENTRIES_PER_PAGE,
						.region = region,
						.tier = tier,
						.probes_10 = 1};
	return &index->snapshots[index->count++];
}

static PfoStreamInfo *
add_young(Index *index, uint32_t entries)
{
	return add(index, PFO_TIER_YOUNG, 0, entries);
}

/* The regions are numbered from 1, and each base is 0.48 of a full input. */
static Index *
make_regions(int count)
{
	Index *index = make_index(false);

	for (int region = 1; region <= count; region++)
		add(index, PFO_TIER_BASE, region, 48000);
	return index;
}

/* Returns the number of inputs of the compaction that is due, or 0. */
static uint32_t
pick(Index *index, PfoCompactionIntent intent)
{
	return pfo_pick_compaction(&(PfoManifest){index->count, index->snapshots},
							   &(PfoManifest){index->busy_count, index->busy},
							   (PfoCompactionPolicy){intent, index->page_budget},
							   index->limits, &index->plan)
			   ? index->plan.count
			   : 0;
}

static bool
is_input(const Index *index, uint64_t id)
{
	for (uint32_t i = 0; i < index->plan.count; i++)
		if (index->plan.inputs[i].id == id)
			return true;
	return false;
}

/* Replaces the inputs of a merge by one snapshot, and returns its entries. */
static uint32_t
carry_out_merge(Index *index)
{
	uint32_t entries = 0;
	uint32_t kept = 0;

	CHECK(!index->plan.distribute);
	for (uint32_t i = 0; i < index->count; i++)
		if (is_input(index, index->snapshots[i].id))
			entries += index->snapshots[i].entries - index->snapshots[i].dead;
		else
			index->snapshots[kept++] = index->snapshots[i];
	index->count = kept;
	add(index, index->plan.tier, index->plan.region, entries);
	return entries;
}

TEST(compaction_is_not_due_in_an_empty_or_a_freshly_built_index)
{
	for (int regions = 0; regions <= 6; regions++)
		for (int intent = PFO_COMPACT_FOR_WRITES; intent <= PFO_COMPACT_FULLY; intent++)
			CHECK_EQUAL(pick(make_regions(regions), intent), 0);
}

TEST(compaction_for_writes_waits_for_four_of_a_size_and_without_a_worker_for_two)
{
	Index *index = make_index(false);

	for (uint32_t count = 1; count <= 4; count++)
	{
		add_young(index, 1000);
		CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_WRITES), count == 4 ? 4 : 0);
		CHECK_EQUAL(pick(index, PFO_COMPACT_WITHOUT_WORKER), count > 1 ? count : 0);
	}
}

TEST(compaction_for_reads_leaves_only_sizes_that_differ_by_more_than_eight)
{
	Index *index = make_index(false);
	PfoStreamInfo *large = add_young(index, 8001);

	add_young(index, 1000);
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_READS), 0);
	CHECK_EQUAL(pick(index, PFO_COMPACT_FULLY), 2);
	large->entries = 8000;
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_READS), 2);

	/* With no base, the largest snapshot's successor becomes one. */
	CHECK_EQUAL(index->plan.tier, PFO_TIER_BASE);
}

TEST(compaction_rewrites_a_snapshot_for_its_dead_entries_or_its_old_format)
{
	Index *index = make_index(false);
	PfoStreamInfo *base = add(index, PFO_TIER_BASE, 7, 10000);

	base->probes_10 = 0;
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_READS), 0);
	CHECK_EQUAL(pick(index, PFO_COMPACT_FULLY), 1);
	base->probes_10 = 1;
	base->dead = 1;
	CHECK_EQUAL(pick(index, PFO_COMPACT_FULLY), 1);
	base->dead = 1499;
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_READS), 0);
	base->dead = 1501;
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_WRITES), 1);
	CHECK(index->plan.tier == PFO_TIER_BASE && index->plan.region == 7);
}

TEST(compaction_merges_into_a_base_at_the_share_that_its_intent_sets)
{
	static const struct
	{
		PfoCompactionIntent intent;
		int regions;
		uint32_t pending;
	} cases[] = {{PFO_COMPACT_FOR_READS, 5, 48000 / 3},
				 {PFO_COMPACT_FOR_READS, 4, 48000 / 16},
				 {PFO_COMPACT_WITHOUT_WORKER, 5, 48000 * 2 / 3},
				 {PFO_COMPACT_WITHOUT_WORKER, 4, 48000 / 3},
				 {PFO_COMPACT_FOR_WRITES, 5, 48000},
				 {PFO_COMPACT_FOR_WRITES, 4, 48000}};

	for (int i = 0; i < COUNT_OF(cases); i++)
	{
		Index *index = make_regions(cases[i].regions);
		uint32_t third = cases[i].pending / 3;
		PfoStreamInfo *pending =
			add(index, PFO_TIER_PENDING, 2, cases[i].pending - third - 1);

		describe("case %d", i);
		add(index, PFO_TIER_PENDING, 2, third);
		CHECK_EQUAL(pick(index, cases[i].intent), 0);
		pending->entries++;
		CHECK_EQUAL(pick(index, cases[i].intent), 3);
		CHECK(!index->plan.distribute && is_input(index, 2));
		CHECK(index->plan.tier == PFO_TIER_BASE && index->plan.region == 2);
	}
}

TEST(compaction_distributes_young_snapshots_once_they_fill_an_input)
{
	Index *index = make_regions(20);

	add_young(index, FULL * 9 / 10);
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_READS), 0);
	CHECK(pick(index, PFO_COMPACT_FULLY) == 1 && index->plan.distribute);
	add_young(index, FULL / 10);
	CHECK(pick(index, PFO_COMPACT_FOR_WRITES) == 2 && index->plan.distribute);
	CHECK_EQUAL(index->plan.tier, PFO_TIER_YOUNG);
}

TEST(compaction_distributes_what_has_lost_its_base_or_was_split)
{
	Index *orphaned = make_regions(3);
	Index *split = make_regions(3);

	add(orphaned, PFO_TIER_PENDING, 99, 10);
	CHECK(pick(orphaned, PFO_COMPACT_FOR_WRITES) == 1 && orphaned->plan.distribute);
	add(split, PFO_TIER_YOUNG, 99, 10);
	CHECK(pick(split, PFO_COMPACT_FOR_WRITES) == 1 && split->plan.distribute);
}

TEST(compaction_dissolves_a_small_region_only_for_reads)
{
	Index *index = make_regions(3);
	PfoStreamInfo *small = add(index, PFO_TIER_BASE, 4, FULL / 16 + ENTRIES_PER_PAGE);

	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_READS), 0);
	small->entries -= 2 * ENTRIES_PER_PAGE;
	small->pages -= 2;
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_WRITES), 0);
	CHECK_EQUAL(pick(index, PFO_COMPACT_FULLY), 0);
	CHECK(pick(index, PFO_COMPACT_FOR_READS) == 1 && index->plan.distribute);
	CHECK(index->plan.tier == PFO_TIER_BASE && index->plan.region == 4);
}

TEST(compaction_joins_regions_that_together_are_under_a_quarter_of_an_input)
{
	Index *index = make_index(false);

	for (int region = 1; region <= 3; region++)
		add(index, PFO_TIER_BASE, region, FULL * 8 / 100);
	CHECK(pick(index, PFO_COMPACT_FOR_READS) == 3 && !index->plan.distribute);
	add(index, PFO_TIER_BASE, 4, FULL * 8 / 100);
	CHECK_EQUAL(pick(index, PFO_COMPACT_FOR_READS), 0);
}

TEST(compaction_leaves_full_keyed_snapshots_apart)
{
	Index *index = make_index(true);

	for (int region = 1; region <= 3; region++)
		add(index, PFO_TIER_BASE, region, FULL * 6 / 10);
	CHECK_EQUAL(pick(index, PFO_COMPACT_FULLY), 0);
	index->snapshots[1].dead = FULL / 10;
	CHECK(pick(index, PFO_COMPACT_FOR_WRITES) == 1 && is_input(index, 2));
}

/* 256 flushes are four rounds of four, each of which rewrites an entry once. */
TEST(compaction_for_writes_keeps_snapshots_and_rewrites_logarithmic)
{
	Index *index = make_index(true);
	uint32_t rewritten = 0;

	for (int flush = 0; flush < 256; flush++)
	{
		add_young(index, 100);
		while (pick(index, PFO_COMPACT_FOR_WRITES) > 0)
			rewritten += carry_out_merge(index);
		CHECK_RANGE(index->count, 1, 3 * 4);
	}
	CHECK_RANGE(rewritten, 256 * 100, 4 * 256 * 100);
}

static Index *
make_random_index(void)
{
	Index *index = make_index(random_between(0, 3) == 0);
	int regions = random_between(0, 6);
	int count = regions + random_between(1, 150);
	int largest = 1 << random_between(4, 16);

	for (int i = 0; i < count; i++)
	{
		uint32_t entries = random_between(1, largest);
		PfoStreamInfo *listed = i < regions ? add(index, PFO_TIER_BASE, i + 1, entries)
								: random_between(0, 1)
									? add_young(index, entries)
									: add(index, PFO_TIER_PENDING + random_between(0, 1),
										  random_between(1, 7), entries);

		if (random_between(0, 9) == 0)
			listed->dead = random_between(0, (int) entries);
		if (random_between(0, 9) == 0)
			index->busy[index->busy_count++] = *listed;
	}
	if (random_between(0, 1))
		index->page_budget = random_between(0, 2000);
	return index;
}

TEST(compaction_plans_keep_within_their_limits)
{
	int plans = 0;

	for (int round = 0; round < 1000; round++)
	{
		Index *index = make_random_index();
		uint32_t count =
			pick(index, random_between(PFO_COMPACT_FOR_WRITES, PFO_COMPACT_FULLY));
		const PfoStreamInfo *inputs = index->plan.inputs;
		uint32_t distinct = 0;
		uint64_t pages = 0;

		describe("round %d", round);
		for (uint32_t i = 0; i < count; i++)
		{
			pages += inputs[i].pages;
			CHECK(i == 0 || inputs[i - 1].entries - inputs[i - 1].dead <=
								inputs[i].entries - inputs[i].dead);
		}
		for (uint32_t i = 0; count > 0 && i < index->count; i++)
			distinct += is_input(index, index->snapshots[i].id);
		for (uint32_t i = 0; count > 0 && i < index->busy_count; i++)
			CHECK(!is_input(index, index->busy[i].id));
		CHECK_EQUAL(distinct, count);
		CHECK(pages <= index->page_budget);
		CHECK(count == 0 || !(index->limits.keyed && index->plan.distribute));
		plans += count > 0;
		pfo_free(index);
	}
	CHECK_RANGE(plans, 500, 1000);
}
