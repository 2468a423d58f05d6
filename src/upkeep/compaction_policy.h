/*
 * Chooses the next compaction. The choice is a pure function of the manifest, and needs
 * no server.
 *
 * The snapshots form an LSM tree with size-tiered compaction. It is partitioned by region
 * of the vector space where LevelDB's is by range of keys:
 *
 *   young     Flushes make these, and each covers the whole space, like LevelDB's level
 *             0. They are merged with one another until they fill one compaction's input.
 *   pending   A distribution then sends each of their entries to a new snapshot of the
 *             region whose centroid is nearest.
 *   base      A region's pending snapshots are merged into its base once they are large
 *             enough to pay for rewriting it.
 *
 * An index of one region, or a keyed one, has no pending tier: it only merges by size.
 */
#ifndef PFO_UPKEEP_COMPACTION_POLICY_H
#define PFO_UPKEEP_COMPACTION_POLICY_H

#include <stdbool.h>

#include "pages/stream_info.h"

/* What a compaction is for: each intent trades more rewriting for fewer snapshots. */
typedef enum PfoCompactionIntent
{
	/* Rewrite little, and only keep the snapshots from piling up. */
	PFO_COMPACT_FOR_WRITES,
	/* The same for a writer that has no worker to compact for reads after it. */
	PFO_COMPACT_WITHOUT_WORKER,
	/* Leave so few snapshots that queries barely notice them. */
	PFO_COMPACT_FOR_READS,
	/* Merge all that can be merged, and drop every dead entry and every old format. */
	PFO_COMPACT_FULLY
} PfoCompactionIntent;

typedef struct PfoCompactionPolicy
{
	PfoCompactionIntent intent;
	uint64_t page_budget; /* the most pages in all of one compaction's inputs */
} PfoCompactionPolicy;

#define PFO_NO_PAGE_BUDGET UINT64_MAX

/* What the policy must know of an index, besides its manifest. */
typedef struct PfoCompactionLimits
{
	bool keyed;
	double full_pages; /* of a full input: the most that one merge takes, beside a base */
} PfoCompactionLimits;

/* Each input takes a place in the server's table of locks. */
#define PFO_INPUTS_MAX 64

typedef struct PfoCompactionPlan
{
	bool distribute; /* among the regions; otherwise the inputs are merged */

	/* Where a merge's result belongs, or where a distribution's inputs come from. */
	uint32_t tier;
	uint64_t region;

	uint32_t count;
	PfoStreamInfo inputs[PFO_INPUTS_MAX]; /* the one with the fewest live entries first */
} PfoCompactionPlan;

/*
 * Fills the plan with the first compaction that is due, or returns false if none is. It
 * takes no snapshot that is in "busy", which other compactions are working on.
 */
extern bool pfo_pick_compaction(const PfoManifest *manifest, const PfoManifest *busy,
								PfoCompactionPolicy policy, PfoCompactionLimits limits,
								PfoCompactionPlan *plan);

#endif
