/*
 * The state of the plan node, which its strategy and its EXPLAIN output share.
 */
#ifndef PFO_PLAN_NODE_STATE_H
#define PFO_PLAN_NODE_STATE_H

#include "plan_node/bounds.h"
#include "plan_node/plan.h"
#include "rank/ranker.h"

/* How the rows were found in the end. */
typedef enum PfoStrategy
{
	PFO_SEARCH,
	PFO_SEARCH_AMONG_INDEXED,
	PFO_SEARCH_AMONG_TESTED,
	PFO_SORT_FEW_INDEXED,
	PFO_SORT_FEW_TESTED,
	PFO_SORT_SMALL,
	PFO_SORT_DEEP,
	PFO_SORT_ALL,
	PFO_STRATEGIES
} PfoStrategy;

typedef struct PfoPlanNode
{
	CustomScanState custom;
	PfoPlan plan;
	PfoDemand demand;
	PfoIndexed indexed;
	PfoScore score; /* all zeros if it gives no order */
	FmgrInfo distance;
	List *bounds;
	bool rejects_nulls; /* a clause says that the vector is not NULL, or that it is */
	bool only_nulls;
	List *served;
	ExprState *clauses[PFO_STAGES];
	List *computed; /* the state of each expression that has been computed by itself */
	List *bitmaps;	/* its children's states, which EXPLAIN may not be allowed to show */
	bool replays;	/* it may be rewound, or read backward */
	TupleTableSlot *remembered; /* a row on its way into the history */
	PfoRanker ranker;

	/* One run, from a rescan to the next. It lies in the ranker's context. */
	bool ordered; /* the sort key follows the distance */
	struct PfoProgress *progress;
	struct PfoHistory *history; /* or NULL */

	int64 strategies[PFO_STRATEGIES]; /* how many runs took each */
} PfoPlanNode;

#endif
