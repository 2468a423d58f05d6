/*
 * Rows with one score wait for each other, and leave in the order of the further keys.
 * A row that comes after its turn is dealt with as pfo.late_rows says.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"

#include "plan_node/ranking.h"
#include "plan_node/sorter.h"
#include "plan_node/source.h"
#include "scan/settings.h"

typedef struct PfoRanking
{
	PfoSorter ties;
	PfoSorter late;
	PfoSorter *draining; /* one of those, or NULL */
	PfoItem ahead;
	bool has_ahead;
	bool exhausted;
	PfoItem last; /* that was in time */
	bool has_last;
	SortSupportData scores;
} PfoRanking;

void
pfo_ranking_begin(PfoPlanNode *node)
{
	PfoRanking *ranking = node->ranking = palloc0(sizeof(PfoRanking));

	ranking->ties.node = ranking->late.node = node;
	ranking->ties.by_keys = ranking->late.by_keys =
		list_length(node->plan.keys) > 1 || !node->ordered;
}

void
pfo_ranking_end(PfoPlanNode *node)
{
	pfo_sorter_clear(&node->ranking->ties);
	pfo_sorter_clear(&node->ranking->late);
}

static bool
next_passing(PfoPlanNode *node, PfoItem *item)
{
	while (pfo_source_next(node, item))
		if (!node->late ||
			(pfo_node_fetch(node, item) &&
			 pfo_node_passes(node, node->late, node->custom.ss.ss_ScanTupleSlot)))
			return true;
	return false;
}

static Datum
score_of(PfoPlanNode *node, const PfoItem *item)
{
	bool null;

	return ExecEvalExprSwitchContext(pfo_node_key(node, 0), pfo_node_focus(node, item),
									 &null);
}

/* Two distances can round to one score, and then the further keys decide. */
static int
compare_scores(PfoPlanNode *node, const PfoItem *a, const PfoItem *b)
{
	SortSupport scores = &node->ranking->scores;
	int order;

	if (!scores->comparator)
	{
		scores->ssup_cxt = CurrentMemoryContext;
		PrepareSortSupportFromOrderingOp(linitial_oid(node->plan.operators), scores);
	}
	order =
		ApplySortComparator(score_of(node, a), false, score_of(node, b), false, scores);
	ResetExprContext(node->custom.ss.ps.ps_ExprContext);
	return order;
}

static int
compare(PfoPlanNode *node, const PfoItem *a, const PfoItem *b)
{
	int parts = pfo_node_part(node, a) - pfo_node_part(node, b);

	if (!node->ordered)
		return 0;
	if (parts != 0 || a->null || isnan(a->distance) || a->distance == b->distance)
		return parts;
	if (node->ranking->ties.by_keys && node->score.steps != NIL)
		return compare_scores(node, a, b);
	return a->distance < b->distance ? -1 : 1;
}

/* The rows that must leave before the one ahead is taken, or NULL. */
static PfoSorter *
due(PfoPlanNode *node, int order)
{
	PfoRanking *ranking = node->ranking;

	if (order > 0 && ranking->ties.count > 0)
		return &ranking->ties;
	if (order > 0 && ranking->late.count > 0 &&
		(ranking->exhausted ||
		 pfo_node_part(node, &ranking->ahead) > pfo_node_part(node, &ranking->last)))
		return &ranking->late;
	return NULL;
}

/* Takes the row ahead. True if it leaves at once. */
static bool
take(PfoRanking *ranking, PfoItem *item, bool late)
{
	*item = ranking->ahead;
	item->late = late;
	ranking->has_ahead = false;
	if (late)
	{
		if (pfo_late_rows == PFO_LATE_LAST)
			pfo_sorter_add(&ranking->late, item, false);
		return pfo_late_rows == PFO_LATE_NOW;
	}
	ranking->last = *item;
	ranking->has_last = true;
	if (ranking->ties.by_keys)
		pfo_sorter_add(&ranking->ties, item, false);
	return !ranking->ties.by_keys;
}

bool
pfo_ranking_next(PfoPlanNode *node, PfoItem *item)
{
	PfoRanking *ranking = node->ranking;

	for (;;)
	{
		int order = 1;

		CHECK_FOR_INTERRUPTS();
		if (ranking->draining && pfo_sorter_next(ranking->draining, item))
		{
			item->late = ranking->draining == &ranking->late;
			return true;
		}
		if (!ranking->has_ahead && !ranking->exhausted)
		{
			ranking->has_ahead = next_passing(node, &ranking->ahead);
			ranking->exhausted = !ranking->has_ahead;
		}
		if (ranking->has_ahead && ranking->has_last)
			order = compare(node, &ranking->ahead, &ranking->last);
		ranking->draining = due(node, order);
		if (ranking->draining)
			continue;
		if (ranking->exhausted)
			return false;
		node->late_rows += order < 0;
		if (take(ranking, item, order < 0))
			return true;
	}
}
