/*
 * Sorts the snapshots into groups that may be compacted together, and finds the first
 * group in which a compaction is due. A snapshot's "fill" is the share of a full input
 * that its live entries make up.
 */
#include "upkeep/compaction_policy.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/assert.h"
#include "core/memory.h"

/*
 * A snapshot is merged with all the smaller ones of its group once it is at most some
 * ratio times their sum. A high ratio leaves few snapshots, and rewrites each entry
 * often.
 */
typedef struct Rules
{
	/* For young snapshots, and for all in an index of one region. */
	double young_ratio;
	/* A region's pending snapshots are searched as one anyway, so this is at most 1. */
	double pending_ratio;
	/* At a ratio of r, each new entry of a base costs the writing of r + 1 entries. */
	double base_ratio;
	/* The same in an index of at most FEW_REGIONS, which is cheap to rewrite. */
	double small_base_ratio;
	bool dissolves_regions;
} Rules;

static const Rules rules_by_intent[] = {
	/* Four snapshots of one size make one of the next, since 1/3 <= 0.4 < 1/2. */
	[PFO_COMPACT_FOR_WRITES] = {0.4, 0.4, 1, 1, false},
	/* Two snapshots of one size make one of the next. */
	[PFO_COMPACT_WITHOUT_WORKER] = {1.5, 1, 1.5, 3, false},
	/* What is left falls in size by more than 8 from one snapshot to the next. */
	[PFO_COMPACT_FOR_READS] = {8, 1, 3, 16, true},
	[PFO_COMPACT_FULLY] = {INFINITY, INFINITY, INFINITY, INFINITY, false}};

#define FEW_REGIONS 4

/*
 * A snapshot is rewritten once this share of it is dead. That is safely under the fifth
 * at which autovacuum comes, or the dead entries of two rounds would pile up.
 */
#define MAX_DEAD_SHARE 0.15

/*
 * Dissolve a region that is under 1/16 of a full input, and join all regions once they
 * are together under 1/4 of one. Both lie well below the size at which a merge splits its
 * result, so that regions are not joined and split by turns.
 */
#define MIN_REGION_FILL (1.0 / 16)
#define SINGLE_REGION_FILL (1.0 / 4)

/*
 * This many entries are a full input however few pages they take. One fitted snapshot
 * holds at most 262,144 (see core/fit.c), so a full input still fits one.
 */
#define FULL_INPUT_ENTRIES 200000

typedef struct Picker
{
	PfoCompactionPolicy policy;
	PfoCompactionLimits limits;
	const Rules *rules;
	const PfoManifest *busy;
	uint32_t regions;
	double base_entries; /* live, in all bases */
	PfoCompactionPlan *plan;
} Picker;

static uint32_t
live(const PfoStreamInfo *listed)
{
	return listed->entries - listed->dead;
}

static double
fill_of(const Picker *picker, const PfoStreamInfo *listed)
{
	double by_pages = (double) listed->pages / picker->limits.full_pages * live(listed) /
					  listed->entries;

	return picker->limits.keyed
			   ? by_pages
			   : fmax(by_pages, (double) live(listed) / FULL_INPUT_ENTRIES);
}

static int
compare(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

/*
 * The young snapshots are one group, and come first. Each share of a wider tier is a
 * group, and so is each base with its pending snapshots. Those come last.
 */
static int
compare_groups(const PfoStreamInfo *a, const PfoStreamInfo *b)
{
	uint32_t left = a->tier == PFO_TIER_BASE ? PFO_TIER_PENDING : a->tier;
	uint32_t right = b->tier == PFO_TIER_BASE ? PFO_TIER_PENDING : b->tier;

	if (left == PFO_TIER_YOUNG || right == PFO_TIER_YOUNG)
		return (right == PFO_TIER_YOUNG) - (left == PFO_TIER_YOUNG);
	return left != right ? compare(right, left) : compare(a->region, b->region);
}

/* Every order here is total, so that a plan does not depend on the library's qsort(). */

static int
by_id(const void *a, const void *b)
{
	return compare(((const PfoStreamInfo *) a)->id, ((const PfoStreamInfo *) b)->id);
}

static int
by_size_then_oldest(const void *a, const void *b)
{
	return live(a) != live(b) ? compare(live(a), live(b)) : by_id(a, b);
}

static int
by_size_then_newest(const void *a, const void *b)
{
	return live(a) != live(b) ? compare(live(a), live(b)) : by_id(b, a);
}

static int
by_group_then_size(const void *a, const void *b)
{
	int order = compare_groups(a, b);

	return order != 0 ? order : by_size_then_oldest(a, b);
}

static bool
is_busy(const Picker *picker, const PfoStreamInfo *listed)
{
	const PfoManifest *busy = picker->busy;

	return busy->count > 0 &&
		   bsearch(listed, busy->snapshots, busy->count, sizeof(PfoStreamInfo), by_id);
}

/* Whether a snapshot is worth rewriting even with nothing to merge into it. */
static bool
needs_rewriting(const Picker *picker, const PfoStreamInfo *listed)
{
	/* Only a snapshot of format 1 has no probes in the manifest. */
	if (picker->policy.intent == PFO_COMPACT_FULLY)
		return listed->dead > 0 || listed->probes_10 == 0;
	return listed->dead > MAX_DEAD_SHARE * listed->entries;
}

/* An infinite ratio holds even against no entries at all. */
static bool
within_ratio(double larger, double ratio, double smaller)
{
	return isinf(ratio) || larger <= ratio * smaller;
}

static double
ratio_for(const Picker *picker, const PfoStreamInfo *listed)
{
	const Rules *rules = picker->rules;

	if (picker->regions <= 1 || listed->tier == PFO_TIER_YOUNG)
		return rules->young_ratio;
	if (listed->tier != PFO_TIER_BASE)
		return rules->pending_ratio;
	return picker->regions <= FEW_REGIONS ? rules->small_base_ratio : rules->base_ratio;
}

/*
 * A young snapshot has a region only if its writer had too much for one snapshot. Merging
 * such parts with one another would only split them again, so each counts as full.
 */
static bool
is_part_of_split(const PfoStreamInfo *listed)
{
	return listed->tier == PFO_TIER_YOUNG && listed->region != 0;
}

/*
 * Makes the plan a merge of its first "count" inputs. The result takes the place of the
 * largest base among them, or else of the largest input.
 */
static bool
finish_merge_plan(PfoCompactionPlan *plan, uint32_t count)
{
	plan->distribute = false;
	plan->count = count;
	for (uint32_t i = 0; i < count; i++)
		if (i == 0 || plan->tier != PFO_TIER_BASE ||
			plan->inputs[i].tier == PFO_TIER_BASE)
		{
			plan->tier = plan->inputs[i].tier;
			plan->region = plan->tier == PFO_TIER_YOUNG ? 0 : plan->inputs[i].region;
		}
	return count > 0;
}

/*
 * Takes snapshots from the smallest up while they fit a full input, and merges up to the
 * last one that is due. A fitted base does not count towards the input, and is due
 * whatever its size once the others have overfilled it.
 */
static bool
plan_merge(const Picker *picker, const PfoStreamInfo *group, uint32_t count)
{
	PfoCompactionPlan *plan = picker->plan;
	bool fitted = !picker->limits.keyed;
	double smaller = 0;
	double fill = 0;
	uint64_t pages = 0;
	uint32_t taken = 0;
	uint32_t due = 0;
	bool overfull = false;

	for (const PfoStreamInfo *next = group;
		 next < group + count && taken < PFO_INPUTS_MAX; next++)
	{
		bool base = fitted && next->tier == PFO_TIER_BASE;

		if (is_busy(picker, next) || pages + next->pages > picker->policy.page_budget)
			continue;
		overfull |= fitted && is_part_of_split(next);
		if (!base && taken > 0 && fill + fill_of(picker, next) > 1)
		{
			overfull = true;
			continue;
		}
		plan->inputs[taken++] = *next;
		if ((taken > 1 && ((base && overfull) ||
						   within_ratio(live(next), ratio_for(picker, next), smaller))) ||
			needs_rewriting(picker, next))
			due = taken;
		smaller += live(next);
		pages += next->pages;
		fill += base ? 0 : fill_of(picker, next);
	}
	return finish_merge_plan(plan, due);
}

/* Takes snapshots from the largest down until they are a full input or more. */
static bool
plan_distribution(const Picker *picker, const PfoStreamInfo *group, uint32_t count)
{
	PfoCompactionPlan *plan = picker->plan;
	uint64_t pages = 0;
	double fill = 0;

	plan->distribute = true;
	plan->tier = group->tier;
	plan->region = group->region;
	plan->count = 0;
	for (uint32_t i = count; i-- > 0 && plan->count < PFO_INPUTS_MAX && fill < 1;)
		if (!is_busy(picker, &group[i]))
		{
			plan->inputs[plan->count++] = group[i];
			pages += group[i].pages;
			fill += fill_of(picker, &group[i]);
		}
	qsort(plan->inputs, plan->count, sizeof(PfoStreamInfo), by_size_then_newest);
	return plan->count > 0 && pages <= picker->policy.page_budget;
}

static bool
is_due_for_distribution(const Picker *picker, const PfoStreamInfo *group, uint32_t count)
{
	const PfoStreamInfo *base = NULL;
	double entries = 0;
	double fill = 0;

	for (const PfoStreamInfo *listed = group; listed < group + count; listed++)
	{
		if (listed->tier == PFO_TIER_BASE)
			base = listed;
		if (is_busy(picker, listed))
			continue;
		entries += live(listed);
		fill += is_part_of_split(listed) ? 1 : fill_of(picker, listed);
	}

	/* To distribute a base is to dissolve its region. */
	if (base)
		return picker->rules->dissolves_regions && fill < MIN_REGION_FILL &&
			   !is_busy(picker, base);

	/* The base of these was split or dissolved while they were being written. */
	if (group->tier == PFO_TIER_PENDING)
		return true;
	return fill >= 1 ||
		   within_ratio(picker->base_entries, picker->rules->young_ratio, entries);
}

static bool
plan_group(const Picker *picker, const PfoStreamInfo *group, uint32_t count)
{
	PFO_ASSERT(count > 0);
	if (picker->regions > 1 && is_due_for_distribution(picker, group, count) &&
		plan_distribution(picker, group, count))
		return true;
	if (plan_merge(picker, group, count))
		return true;

	/* One that does not fit an input with the smaller ones may still be due by itself. */
	for (uint32_t i = 0; i < count; i++)
		if (plan_merge(picker, &group[i], 1))
			return true;
	return false;
}

/* Sorts the snapshots by size, and decides how many regions the index counts as. */
static void
count_regions(Picker *picker, PfoStreamInfo *all, uint32_t count)
{
	double fill = 0;

	qsort(all, count, sizeof(PfoStreamInfo), by_size_then_oldest);
	for (uint32_t i = 0; i < count; i++)
	{
		fill += fill_of(picker, &all[i]);
		picker->regions += all[i].tier == PFO_TIER_BASE;
		picker->base_entries += all[i].tier == PFO_TIER_BASE ? live(&all[i]) : 0;
	}

	/* Until there is a base, the largest snapshot stands in for one. */
	if (picker->regions == 0 && !picker->limits.keyed)
		all[count - 1].tier = PFO_TIER_BASE;
	if (picker->limits.keyed || fill <= SINGLE_REGION_FILL)
		picker->regions = 1;
}

bool
pfo_pick_compaction(const PfoManifest *manifest, const PfoManifest *busy,
					PfoCompactionPolicy policy, PfoCompactionLimits limits,
					PfoCompactionPlan *plan)
{
	Picker picker = {.policy = policy,
					 .limits = limits,
					 .rules = &rules_by_intent[policy.intent],
					 .busy = busy,
					 .plan = plan};
	size_t size = manifest->count * sizeof(PfoStreamInfo);
	bool found = false;
	PfoStreamInfo *all;

	PFO_ASSERT(policy.intent <= PFO_COMPACT_FULLY && limits.full_pages > 0);
	if (manifest->count == 0)
		return false;
	all = memcpy(pfo_alloc(size), manifest->snapshots, size);
	count_regions(&picker, all, manifest->count);
	if (picker.regions > 1)
		qsort(all, manifest->count, sizeof(PfoStreamInfo), by_group_then_size);
	for (uint32_t start = 0, end = 0; !found && start < manifest->count; start = end)
	{
		while (end < manifest->count &&
			   (picker.regions <= 1 || compare_groups(&all[start], &all[end]) == 0))
			end++;
		found = plan_group(&picker, all + start, end - start);
	}
	pfo_free(all);
	PFO_ASSERT(!found || (plan->count >= 1 && plan->count <= PFO_INPUTS_MAX));
	return found;
}
