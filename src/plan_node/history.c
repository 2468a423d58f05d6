/*
 * Keeps the rows in the server's tuplestore.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/tuplestore.h"

#include "plan_node/history.h"

struct PfoHistory
{
	Tuplestorestate *rows;
	TupleTableSlot *slot;
	int64 count;
	int64 position; /* of the current row, from 1 */
	bool whole;
	PfoDemand demand;
	PfoPaging paging; /* which the rows were put in order for */
};

bool
pfo_needs_history(int flags)
{
	return (flags & (EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD)) != 0;
}

PfoHistory *
pfo_history_begin(TupleDesc shape, const LimitState *limit)
{
	PfoHistory *history = palloc0(sizeof(PfoHistory));

	history->slot = MakeSingleTupleTableSlot(shape, &TTSOpsMinimalTuple);
	history->rows = tuplestore_begin_heap(true, false, work_mem);
	history->demand.limit = limit;
	history->paging = pfo_paging(&history->demand, false);
	return history;
}

/* A row is added before it is asked for, so the store ends only at the real end. */
TupleTableSlot *
pfo_history_next(PfoHistory *history, PlanState *node, PfoNextRow next_row)
{
	bool forward = ScanDirectionIsForward(node->state->es_direction);

	if (forward && history->position == history->count && !history->whole)
	{
		TupleTableSlot *row = next_row(node);

		history->whole = !row;
		if (row)
			tuplestore_puttupleslot(history->rows, row);
		history->count += !history->whole;
	}
	history->position = forward ? Min(history->position, history->count) + 1
								: Max(history->position - 1, 0);
	return tuplestore_gettupleslot(history->rows, forward, false, history->slot)
			   ? history->slot
			   : NULL;
}

bool
pfo_history_rewind(PfoHistory *history, const PlanState *node)
{
	PfoPaging paging = pfo_paging(&history->demand, false);

	if (node->chgParam || paging.size != history->paging.size ||
		paging.first != history->paging.first)
		return false;
	tuplestore_rescan(history->rows);
	history->position = 0;
	return true;
}

void
pfo_history_end(PfoHistory *history)
{
	ExecDropSingleTupleTableSlot(history->slot);
	tuplestore_end(history->rows);
	pfree(history);
}
