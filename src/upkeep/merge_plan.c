/*
 * Sorts the snapshots into groups that may be merged, and finds the first that is due.
 */
#include "postgres.h"

#include <math.h>

#include "snapshots/writer.h"
#include "upkeep/merge_plan.h"

/*
 * A snapshot is rewritten once this share of it is dead. That is safely under the fifth
 * at which autovacuum comes, or the dead of two rounds would pile up.
 */
#define DEAD_SHARE 0.15

/*
 * A base is rewritten for a third of its size in new entries, so each of those costs the
 * writing of four. Under steady writes it waits for its own size, and in an index of a
 * few regions, which is cheap to rewrite, for much less.
 */
#define BASE_RATIO 3.0
#define BASE_RATIO_LEAST 1.0
#define FEW_REGIONS 4

/* A region's pending snapshots share a layer in any case, so few merges are worthwhile.
 */
#define PENDING_RATIO 1.0

/* In steps' worth. Both lie well below what a merge could split again. */
#define DWINDLED (1.0 / 16)
#define ONE_REGION (1.0 / 4)

#define STEP_ENTRIES 200000

typedef struct Planner
{
	PfoMergePolicy policy;
	bool keyed;
	double step_pages;
	uint32 regions;
	double base_entries;
	const PfoList *busy;
	PfoMergePlan *plan;
} Planner;

static uint32
live(const PfoListed *listed)
{
	return listed->entries - listed->dead;
}

/* What its live entries fill of one step. */
static double
fill_of(const Planner *planner, const PfoListed *listed)
{
	double by_pages =
		(double) listed->pages / planner->step_pages * live(listed) / listed->entries;

	return planner->keyed ? by_pages
						  : Max(by_pages, (double) live(listed) / STEP_ENTRIES);
}

static double
step_pages(bool keyed, size_t memory)
{
	return (double) (keyed ? PFO_KEYED_BYTES(memory)
						   : Min(memory, PFO_WRITER_MEMORY_MAX) / 2) /
		   BLCKSZ;
}

bool
pfo_keyed_is_full(uint64 pages, size_t memory)
{
	return (double) pages > step_pages(true, memory) / 2;
}

/* The young are one group, a base and its pending snapshots another. */
static int
compare_groups(const PfoListed *a, const PfoListed *b)
{
	uint32 left = a->tier == PFO_TIER_BASE ? PFO_TIER_PENDING : a->tier;
	uint32 right = b->tier == PFO_TIER_BASE ? PFO_TIER_PENDING : b->tier;

	if (left == PFO_TIER_YOUNG || right == PFO_TIER_YOUNG)
		return (right == PFO_TIER_YOUNG) - (left == PFO_TIER_YOUNG);
	if (left != right)
		return left > right ? -1 : 1;
	return (a->region > b->region) - (a->region < b->region);
}

static int
smallest_first(const void *a, const void *b)
{
	return (live(a) > live(b)) - (live(a) < live(b));
}

static int
by_group(const void *a, const void *b)
{
	int order = compare_groups(a, b);

	return order != 0 ? order : smallest_first(a, b);
}

static bool
is_busy(const Planner *planner, const PfoListed *listed)
{
	return pfo_list_find(planner->busy, listed->id) != NULL;
}

static bool
needs_rewriting(const Planner *planner, const PfoListed *listed)
{
	/* Only a snapshot of version 1 has no probes in the list. */
	if (isinf(planner->policy.ratio))
		return listed->dead > 0 || listed->probes_10 == 0;
	return listed->dead > DEAD_SHARE * listed->entries;
}

static double
ratio_for(const Planner *planner, const PfoListed *listed)
{
	double ratio = planner->policy.ratio;

	if (isinf(ratio) || planner->regions <= 1 || listed->tier == PFO_TIER_YOUNG)
		return ratio;
	if (listed->tier != PFO_TIER_BASE)
		return Min(ratio, PENDING_RATIO);
	return Max(BASE_RATIO_LEAST,
			   planner->regions <= FEW_REGIONS ? 2 * ratio : Min(ratio, BASE_RATIO));
}

/* A young snapshot has a region only if it was too large to be written whole. */
static bool
is_piece(const PfoListed *listed)
{
	return listed->tier == PFO_TIER_YOUNG && listed->region != 0;
}

/* Keeps that many of the plan's inputs, and says where the result belongs. */
static bool
settle_merge(PfoMergePlan *plan, uint32 count)
{
	plan->distribute = false;
	plan->count = count;
	for (uint32 i = 0; i < count; i++)
		if (i == 0 || plan->tier != PFO_TIER_BASE ||
			plan->inputs[i].tier == PFO_TIER_BASE)
		{
			plan->tier = plan->inputs[i].tier;
			plan->region = plan->tier == PFO_TIER_YOUNG ? 0 : plan->inputs[i].region;
		}
	return count > 0;
}

/* Takes from the smallest up while the inputs, but for a base, fit one step. */
static bool
plan_merge(const Planner *planner, const PfoListed *group, uint32 count)
{
	PfoMergePlan *plan = planner->plan;
	double smaller = 0;
	double fill = 0;
	uint64 pages = 0;
	uint32 taken = 0;
	uint32 due = 0;
	bool overfull = false;

	for (const PfoListed *next = group; next < group + count && taken < PFO_INPUTS_MAX;
		 next++)
	{
		bool base = next->tier == PFO_TIER_BASE && !planner->keyed;

		if (is_busy(planner, next) || pages + next->pages > planner->policy.most_pages)
			continue;
		overfull |= !planner->keyed && is_piece(next);
		if (!base && taken > 0 && fill + fill_of(planner, next) > 1)
		{
			overfull = true;
			continue;
		}
		plan->inputs[taken++] = *next;
		if ((taken > 1 && (isinf(planner->policy.ratio) || (base && overfull) ||
						   live(next) <= ratio_for(planner, next) * smaller)) ||
			needs_rewriting(planner, next))
			due = taken;
		smaller += live(next);
		pages += next->pages;
		fill += base ? 0 : fill_of(planner, next);
	}
	return settle_merge(plan, due);
}

/* Takes from the largest down, up to two steps' worth. */
static bool
plan_distribution(const Planner *planner, const PfoListed *group, uint32 count)
{
	PfoMergePlan *plan = planner->plan;
	uint64 pages = 0;
	double fill = 0;

	plan->distribute = true;
	plan->tier = group->tier;
	plan->region = group->region;
	plan->count = 0;
	for (uint32 i = count; i-- > 0 && plan->count < PFO_INPUTS_MAX && fill < 1;)
		if (!is_busy(planner, &group[i]))
		{
			plan->inputs[plan->count++] = group[i];
			pages += group[i].pages;
			fill += fill_of(planner, &group[i]);
		}
	qsort(plan->inputs, plan->count, sizeof(PfoListed), smallest_first);
	return plan->count > 0 && pages <= planner->policy.most_pages;
}

static bool
is_due_for_distribution(const Planner *planner, const PfoListed *group, uint32 count)
{
	double ratio = planner->policy.ratio;
	const PfoListed *base = NULL;
	double entries = 0;
	double fill = 0;

	for (const PfoListed *listed = group; listed < group + count; listed++)
	{
		if (listed->tier == PFO_TIER_BASE)
			base = listed;
		if (is_busy(planner, listed))
			continue;
		entries += live(listed);
		fill += is_piece(listed) ? 1 : fill_of(planner, listed);
	}
	if (base)
		return ratio == PFO_TIDY_RATIO && fill < DWINDLED && !is_busy(planner, base);

	/* The base of these was split or dissolved while they were being written. */
	if (group->tier == PFO_TIER_PENDING)
		return true;
	return fill >= 1 || isinf(ratio) || planner->base_entries <= ratio * entries;
}

static bool
plan_group(const Planner *planner, const PfoListed *group, uint32 count)
{
	if (planner->regions > 1 && is_due_for_distribution(planner, group, count) &&
		plan_distribution(planner, group, count))
		return true;
	if (plan_merge(planner, group, count))
		return true;

	/* One that does not fit a step with the smaller ones may still be due by itself. */
	for (uint32 i = 0; i < count; i++)
		if (plan_merge(planner, &group[i], 1))
			return true;
	return false;
}

/* Until there is a base, the largest snapshot stands in for one. */
static void
survey(Planner *planner, PfoListed *all, uint32 count)
{
	double fill = 0;

	qsort(all, count, sizeof(PfoListed), smallest_first);
	for (uint32 i = 0; i < count; i++)
	{
		fill += fill_of(planner, &all[i]);
		planner->regions += all[i].tier == PFO_TIER_BASE;
		planner->base_entries += all[i].tier == PFO_TIER_BASE ? live(&all[i]) : 0;
	}
	if (planner->regions == 0 && !planner->keyed)
		all[count - 1].tier = PFO_TIER_BASE;
	if (planner->keyed || fill <= ONE_REGION)
		planner->regions = 1;
}

bool
pfo_plan_merge(const PfoMeta *meta, const PfoList *list, const PfoList *busy,
			   PfoMergePolicy policy, size_t memory, PfoMergePlan *plan)
{
	bool keyed = meta->kind == PFO_KEYED;
	Planner planner = {policy, keyed, step_pages(keyed, memory), 0, 0, busy, plan};
	size_t size = list->count * sizeof(PfoListed);
	bool found = false;
	PfoListed *all;

	if (list->count == 0)
		return false;
	all = memcpy(palloc(size), list->snapshots, size);
	survey(&planner, all, list->count);
	if (planner.regions > 1)
		qsort(all, list->count, sizeof(PfoListed), by_group);
	for (uint32 start = 0, end = 0; !found && start < list->count; start = end)
	{
		while (end < list->count &&
			   (planner.regions <= 1 || compare_groups(&all[start], &all[end]) == 0))
			end++;
		found = plan_group(&planner, all + start, end - start);
	}
	pfree(all);
	return found;
}
