/*
 * The work of a parallel build's processes, and what they share.
 */
#ifndef PFO_INDEX_BUILD_SHARES_H
#define PFO_INDEX_BUILD_SHARES_H

#include "storage/dsm.h"

#include "index/build_phases.h"
#include "index/table_pass.h"
#include "snapshots/writer.h"

typedef struct PfoBuildShared PfoBuildShared;

/* The memory starts as zeros. */
extern size_t pfo_shares_size(int processes);
extern void pfo_shares_init(PfoBuildShared *shares, int processes, dsm_segment *segment);
extern void pfo_shares_attach(PfoBuildShared *shares, dsm_segment *segment);

/* The three phases. Any number of processes take part, and one ends before the next. */
extern double pfo_shares_sketch(PfoBuildShared *shares, Relation heap,
								const PfoIndex *index, IndexInfo *info,
								TableScanDesc scan);
extern void pfo_shares_divide(PfoBuildShared *shares, const PfoIndex *index);
extern void pfo_shares_write(PfoBuildShared *shares, const PfoIndex *index);

/* The rest is for the leader. */

extern void pfo_shares_report(PfoBuildShared *shares);
extern uint64 pfo_shares_entries(PfoBuildShared *shares);
extern void pfo_shares_begin_phase(PfoBuildShared *shares, PfoBuildPhase phase);

/* After the first phase: how many processes the others can use. */
extern int pfo_shares_plan(PfoBuildShared *shares, PfoWriter *writer);

/* In place of those phases, if the answer was 1. */
extern void pfo_shares_write_alone(PfoBuildShared *shares, PfoWriter *writer);

/* After the last phase: gives the writer all the snapshots. */
extern void pfo_shares_collect(PfoBuildShared *shares, PfoWriter *writer);

#endif
