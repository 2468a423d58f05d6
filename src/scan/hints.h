/*
 * What an Index Scan node of the server's knows about the rows that it wants, beyond what
 * scan keys can say.
 */
#ifndef PFO_SCAN_HINTS_H
#define PFO_SCAN_HINTS_H

#include "access/skey.h"

#include "rank/paging.h"

typedef struct PfoScanHints PfoScanHints;

/* Gives a node that scans a pfo index its hints, and returns what they say it wants. */
extern PfoDemand *pfo_hints_demand(IndexScanState *node);

/* For the scan: those of the node that passed it these ORDER BY keys, or NULL. */
extern PfoScanHints *pfo_hints_find(ScanKey orderbys);

extern const PfoDemand *pfo_hinted_demand(const PfoScanHints *hints);

/* Tests a row against the node's conditions, as far as the node cannot notice. */
extern bool pfo_hints_pass(PfoScanHints *hints, TupleTableSlot *row);

/* The scan applies such a key itself. Any other is lossy, and the node checks it. */
extern bool pfo_key_is_ball(const ScanKeyData *key);

#endif
