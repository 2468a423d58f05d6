/*
 * Distributes entries among the regions of a fitted index. A wrong turn here only makes
 * for a worse bucket: no search relies on where an entry lies.
 */
#ifndef PFO_UPKEEP_ROUTER_H
#define PFO_UPKEEP_ROUTER_H

#include "snapshots/writer.h"
#include "upkeep/compaction_policy.h"

typedef struct PfoRouter PfoRouter;

/* NULL if no region is left to send the plan's inputs to. */
extern PfoRouter *pfo_router_begin(PfoWriter *writer, const PfoList *list,
								   const PfoCompactionPlan *plan);
extern void pfo_router_add(PfoRouter *router, const PfoEntry *entry);

/* Has the writer make pending snapshots for each region that got entries. */
extern void pfo_router_finish(PfoRouter *router);

#endif
