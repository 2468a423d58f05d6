/*
 * The rows that a node has returned, for a second pass. A search that ran again could
 * find other rows, once a flush or a merge had changed the index. A cursor with no SCROLL
 * may move backward too, wherever its plan can.
 */
#ifndef PFO_PLAN_NODE_HISTORY_H
#define PFO_PLAN_NODE_HISTORY_H

#include "rank/paging.h"

typedef struct PfoHistory PfoHistory;

/* Gives the node's next new row, or NULL at the end. */
typedef TupleTableSlot *(*PfoNextRow)(PlanState *node);

/* Whether a node that is started with these flags needs one. */
extern bool pfo_needs_history(int flags);

extern PfoHistory *pfo_history_begin(TupleDesc shape, const LimitState *limit);

/* The next row in the executor's direction, or NULL. */
extern TupleTableSlot *pfo_history_next(PfoHistory *history, PlanState *node,
										PfoNextRow next_row);

/* For a rescan. False if it cannot: the node's parameters or its LIMIT have changed. */
extern bool pfo_history_rewind(PfoHistory *history, const PlanState *node);

extern void pfo_history_end(PfoHistory *history);

#endif
