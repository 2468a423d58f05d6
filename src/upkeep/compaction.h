/*
 * This folder replaces some of an index's snapshots by others, as an LSM tree does.
 *
 *   flush               turns the journal into a young snapshot
 *   compaction_policy   chooses the next compaction
 *   compaction          carries it out: a merge, or a distribution among the regions
 *   calibrate           measures how many probes a new snapshot needs
 *   reclaim             finds the free pages that a crash or a cancel has lost
 *   pack, shrink        give the end of the file back to the system
 *
 * A compaction rewrites its inputs without their dead entries. It is bounded in size, and
 * several processes may run one each at once.
 */
#ifndef PFO_UPKEEP_COMPACTION_H
#define PFO_UPKEEP_COMPACTION_H

#include "pages/manifest.h"
#include "upkeep/compaction_policy.h"

/* The largest compaction that a user's statement may be made to wait for: 32 MB. */
#define PFO_SHORT_COMPACTION_PAGES 4096

/* Whether the policy would compact anything, if no snapshot were locked. */
extern bool pfo_compaction_due(const PfoMeta *meta, const PfoManifest *manifest,
							   PfoCompactionPolicy policy);

/* The compactions that could all run at once. Their results may need further ones. */
typedef struct PfoBacklog
{
	uint64 count;
	uint64 pages; /* in their inputs */
} PfoBacklog;

extern PfoBacklog pfo_compaction_backlog(const PfoMeta *meta, const PfoManifest *manifest,
										 PfoCompactionPolicy policy, uint64 most);

/*
 * Runs one compaction among the snapshots that are not locked. Returns the pages of its
 * inputs, or 0 if none was due or the file has no room for it just now.
 */
extern uint64 pfo_compact_once(const PfoIndex *index, PfoCompactionPolicy policy);

/* Waits for the snapshots in turn, and merges until each region has only its base. */
extern void pfo_compact_fully(const PfoIndex *index);

#endif
