/*
 * The TIDs that a scan has met: an exact set, which grows as they are added.
 */
#ifndef PFO_SCAN_MET_H
#define PFO_SCAN_MET_H

#include "scan/entry_walk.h"

typedef struct met_hash PfoMet;

/* It stays in the current memory context. */
extern PfoMet *pfo_met_create(void);

extern void pfo_met_add(PfoMet *met, const ItemPointerData *tid);
extern void pfo_met_remove(PfoMet *met, const ItemPointerData *tid);
extern bool pfo_met_has(PfoMet *met, const ItemPointerData *tid);

/* What it holds, and what the next addition may allocate. */
extern size_t pfo_met_bytes(const PfoMet *met);

/* Calls back for each TID, and frees the set. */
extern void pfo_met_drain(PfoMet *met, PfoTidVisitor visitor, void *argument);

#endif
