/*
 * src/rank turns a search's candidates into rows, in the order of their exact distances.
 * The access method's scan and the plan node both stand on it.
 *
 * A ranker works in rounds. Each finds the best rows that no earlier round gave, one page
 * of them or more. It takes that many candidates and reads their rows, and goes on for as
 * long as a candidate's bound is below the distance of the round's last row. Each row
 * that is given out, rejected or dead deepens the search, so a filter never starves a
 * LIMIT.
 *
 * A search can give way to a sort of all the rows that are left: because it has used up
 * its memory, or because its owner finds that cheaper.
 */
#ifndef PFO_RANK_RANKER_H
#define PFO_RANK_RANKER_H

#include "rank/rounds.h"

/* The ranker lies in the current memory context, which must last until the end. */
extern void pfo_ranker_begin(PfoRanker *ranker);
extern void pfo_ranker_end(PfoRanker *ranker);

/* Ends the present run, if there is one. What its owner put in its context goes too. */
extern void pfo_ranker_reset(PfoRanker *ranker);

/* A request for all rows, with the effort that the options and the settings say. */
extern PfoSearchRequest pfo_ranker_request(PfoRanker *ranker);

/*
 * Starts a run, once the reader has its distance. What the request points to must last
 * until the reset, and may lie in the ranker's context. No page is read yet.
 */
extern void pfo_ranker_start(PfoRanker *ranker, PfoSearchRequest request,
							 PfoPaging paging);

/* NULL at the end. The row lasts until the next call. */
extern const PfoRow *pfo_ranker_next(PfoRanker *ranker);

/* Before the first row: gives the request a filter, which a sort never needs. */
extern void pfo_ranker_filter(PfoRanker *ranker, const PfoFilter *filter);

/* Also before the first row: passes over one row as if the index had no entry for it. */
extern void pfo_ranker_leave_out(PfoRanker *ranker, ItemPointerData root);

/* Searches afresh among these TIDs, as if it had passed over that many rows. */
extern void pfo_ranker_restrict(PfoRanker *ranker, const PfoTidSet *tids,
								double passed_over);

/* Makes its counters those that pfo_last_scan() shows. */
extern void pfo_ranker_publish(const PfoRanker *ranker);

#endif
