/*
 * Distributes a compaction's entries among the regions of a fitted index. An entry that
 * goes to a wrong region only makes for a worse bucket: no search relies on where it
 * lies.
 */
#ifndef PFO_UPKEEP_DISTRIBUTE_H
#define PFO_UPKEEP_DISTRIBUTE_H

#include "snapshots/writer.h"
#include "upkeep/compaction_policy.h"

typedef struct PfoDistributor PfoDistributor;

/* NULL if no region is left to send the plan's inputs to. */
extern PfoDistributor *pfo_distribute_begin(PfoWriter *writer,
											const PfoManifest *manifest,
											const PfoCompactionPlan *plan);
extern void pfo_distribute_add(PfoDistributor *distributor, const PfoEntry *entry);

/* Has the writer make pending snapshots for each region that got entries. */
extern void pfo_distribute_finish(PfoDistributor *distributor);

#endif
