/*
 * Chooses the next step of upkeep, from the list of snapshots alone.
 *
 * Flushes make young snapshots, which are merged with one another until they fill a step.
 * Then they are distributed: each entry goes to a pending snapshot of the region nearest
 * to it. A region's pending snapshots are merged into its base when they are large enough
 * to pay for that. An index of one region, or a keyed one, skips the middle.
 */
#ifndef PFO_UPKEEP_MERGE_PLAN_H
#define PFO_UPKEEP_MERGE_PLAN_H

#include "pages/list.h"

/*
 * A snapshot is merged with all smaller ones of its group when it is at most "ratio"
 * times their sum, or when much of it is dead. A high ratio leaves few snapshots, and
 * rewrites each entry many times. An infinite one merges all that can be merged.
 */
typedef struct PfoMergePolicy
{
	double ratio;
	uint64 most_pages; /* in all the inputs together */
} PfoMergePolicy;

/* Sizes that fall by 8 at each step, which queries barely notice. */
#define PFO_TIDY_RATIO 8.0

/* Four snapshots of a size make one of the next, which writers barely notice. */
#define PFO_THRIFTY_RATIO 0.4

/* Each takes a place in the server's table of locks. */
#define PFO_INPUTS_MAX 64

typedef struct PfoMergePlan
{
	bool distribute;
	uint32 tier; /* of the result of a merge; or that which is distributed */
	uint64 region;
	uint32 count;
	PfoListed inputs[PFO_INPUTS_MAX]; /* the smallest first */
} PfoMergePlan;

/* False if nothing is due. It takes no snapshot that is in "busy", which is in order of
 * id. */
extern bool pfo_plan_merge(const PfoMeta *meta, const PfoList *list, const PfoList *busy,
						   PfoMergePolicy policy, size_t memory, PfoMergePlan *plan);

/* Whether a keyed snapshot of that many pages is too large to take in others. */
extern bool pfo_keyed_is_full(uint64 pages, size_t memory);

#endif
