/*
 * Takes steps of upkeep: each replaces some snapshots by others, without their dead
 * entries. A step is bounded in size, and several processes may take steps at once.
 */
#ifndef PFO_UPKEEP_COMPACTION_H
#define PFO_UPKEEP_COMPACTION_H

#include "pages/list.h"
#include "upkeep/compaction_policy.h"

/* What a user's statement may be made to wait for. */
#define PFO_SHORT_COMPACTION_PAGES 4096

/* Whether the policy would merge anything, if no snapshot were locked. */
extern bool pfo_compaction_due(const PfoMeta *meta, const PfoList *list,
							   PfoCompactionPolicy policy);

/* The steps that could all be taken at once. Their results may need further ones. */
typedef struct PfoBacklog
{
	uint64 count;
	uint64 pages; /* in their inputs */
} PfoBacklog;

extern PfoBacklog pfo_compaction_backlog(const PfoMeta *meta, const PfoList *list,
										 PfoCompactionPolicy policy, uint64 most);

/* Takes one step, among the snapshots that are not locked. Returns its inputs' pages. */
extern uint64 pfo_compact_once(const PfoIndex *index, PfoCompactionPolicy policy);

/* Waits for the snapshots in turn, and merges until each region has only its base. */
extern void pfo_compact_fully(const PfoIndex *index);

#endif
