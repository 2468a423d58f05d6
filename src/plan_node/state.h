/*
 * The plan node's state, and what all its parts do with a row.
 *
 * Rows pass through three stages. source.c finds those that pass the early clauses, about
 * in the order of their distances. ranking.c tests the late clauses, and applies further
 * sort keys. page.c sorts the rows that a LIMIT will take.
 */
#ifndef PFO_PLAN_NODE_STATE_H
#define PFO_PLAN_NODE_STATE_H

#include "access/genam.h"
#include "access/relscan.h"
#include "nodes/execnodes.h"
#include "utils/sortsupport.h"

#include "plan_node/bounds.h"
#include "plan_node/plan.h"
#include "scan/hints.h"
#include "scan/toast.h"

/* How the rows were found in the end. */
typedef enum PfoWay
{
	PFO_SEARCH,
	PFO_SEARCH_AMONG_INDEXED,
	PFO_SEARCH_AMONG_TESTED,
	PFO_SORT_FEW_INDEXED,
	PFO_SORT_FEW_TESTED,
	PFO_SORT_SMALL,
	PFO_SORT_DEEP,
	PFO_SORT_ALL,
	PFO_WAYS
} PfoWay;

/* A row between the stages, which is fetched again where it is needed. */
typedef struct PfoItem
{
	double distance;
	ItemPointerData tid; /* the root of its HOT chain */
	bool null;
	bool late; /* a row that it should precede has gone ahead */
} PfoItem;

typedef struct PfoPlanNode
{
	CustomScanState custom;
	PfoPlan plan;
	PfoIndexed indexed;
	PfoScore score;
	List *bounds;
	bool rejects_nulls;
	bool scrolls;
	List *served;
	ExprState *early;
	ExprState *late;
	ExprState *value;		 /* the indexed one */
	List *keys;				 /* NIL until rows are sorted by them */
	List *constants;		 /* each expression that has been computed, and its state */
	const LimitState *limit; /* that takes the rows, or NULL */

	ScanKeyData query; /* its argument is detoasted, or 0 */
	IndexScanDesc scan;
	PfoScanHints hints;
	IndexFetchTableData *fetch;
	PfoToast toast;

	/* One run, from a rescan to the next. */
	MemoryContext context;
	bool ordered; /* the first key follows the distance */
	PfoReach reach;
	int64 late_rows;
	struct PfoRowSource *source;
	struct PfoRanking *ranking;
	struct PfoPage *page;
	struct PfoHistory *history; /* or NULL */

	int64 ways[PFO_WAYS]; /* how many runs took each */
} PfoPlanNode;

/* A copy of an expression, which takes the distance that the node already has. */
extern Node *pfo_node_substitute(const PfoPlanNode *node, void *expression);

/* The state of a sort key. */
extern ExprState *pfo_node_key(PfoPlanNode *node, int number);

/* Readies the node's ExprContext for the row's distance alone, and returns it. */
extern ExprContext *pfo_node_focus(PfoPlanNode *node, const PfoItem *item);

/* The same for the whole row, which is left in the scan slot. False if it is gone. */
extern bool pfo_node_fetch(PfoPlanNode *node, const PfoItem *item);

/* Tests a row, and counts it for EXPLAIN if it fails. */
extern bool pfo_node_passes(PfoPlanNode *node, ExprState *clauses, TupleTableSlot *row);

/* Computes the distance of the row in the scan slot. */
extern void pfo_node_measure(PfoPlanNode *node, PfoItem *item);

/* Rows with a number, NaN and NULL for a distance come apart, in an order from 0 to 2. */
extern int pfo_node_part(const PfoPlanNode *node, const PfoItem *item);

#endif
