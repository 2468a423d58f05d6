/*
 * A ranker's rounds, and the sort that may take their place. Only the ranker calls these.
 */
#ifndef PFO_RANK_ROUNDS_H
#define PFO_RANK_ROUNDS_H

#include "rank/ranker.h"

/*
 * A row's rank orders it as a sort on its distance would. It is that distance, if that is
 * a finite number.
 */
extern double pfo_rank_of(const PfoRanker *ranker, const PfoRow *row);
extern PfoRow *pfo_row_of_sorted(PfoRankerRun *run, PfoSorted sorted);

/* About how many rows the first round will hold. */
extern uint32 pfo_first_round(PfoPaging paging);

/*
 * Fills the ranker's ready rows, or else its sorter, and sets "finished" if that is the
 * end. The current memory context is the workspace, which it may reset.
 */
extern void pfo_run_round(PfoRanker *ranker);

extern void pfo_release_row(PfoRankerRun *run, PfoRow *row);

#endif
