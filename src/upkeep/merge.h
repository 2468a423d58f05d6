/*
 * Merges snapshots into one, fitted afresh and without their dead entries.
 */
#ifndef PFO_UPKEEP_MERGE_H
#define PFO_UPKEEP_MERGE_H

#include "pages/list.h"

/*
 * A snapshot is merged with all smaller ones when it is at most "ratio" times
 * their sum, or when much of it is dead. A high ratio leaves few snapshots, and
 * rewrites each entry many times.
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

/* What takes about a second. */
#define PFO_SHORT_MERGE_PAGES 4096

#define PFO_ANY_PAGES PG_UINT64_MAX

/* Whether the policy would merge anything, if no snapshot were locked. */
extern bool pfo_merge_due(const PfoList *list, PfoMergePolicy policy);

/* Makes one merge, among the snapshots that are not locked. True if it did. */
extern bool pfo_merge_some(const PfoIndex *index, PfoMergePolicy policy);

/* Waits for all snapshots and merges them. */
extern void pfo_merge_all(const PfoIndex *index);

#endif
