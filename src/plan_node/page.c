/*
 * Late rows come at the end, so an answer that is shorter than its LIMIT would show them.
 * The order in which rows are found does not depend on the LIMIT or the OFFSET. Each
 * query takes its own stretch of that order and sorts only that, so the pages of an
 * answer neither share a row nor lose one.
 */
#include "postgres.h"

#include "plan_node/page.h"
#include "plan_node/ranking.h"
#include "plan_node/sorter.h"
#include "scan/settings.h"

typedef struct PfoPage
{
	int64 before; /* rows still to pass unsorted */
	int64 size;	  /* 0 once it is filled */
	PfoSorter rows;
} PfoPage;

void
pfo_page_begin(PfoPlanNode *node)
{
	PfoPage *page = node->page = palloc0(sizeof(PfoPage));

	page->rows.node = node;
	page->rows.by_keys = list_length(node->plan.keys) > 1;
	if (pfo_late_rows != PFO_LATE_LAST || !node->ordered)
		return;
	if (node->plan.outlook.sorts_all)
		page->size = PG_INT64_MAX;
	else if (node->limit && node->limit->limitCount)
	{
		page->before = node->limit->offset;
		page->size = node->limit->noCount ? PG_INT64_MAX : node->limit->count;
	}
}

bool
pfo_page_next(PfoPlanNode *node, PfoItem *item)
{
	PfoPage *page = node->page;

	if (page->before > 0)
	{
		page->before--;
		return pfo_ranking_next(node, item);
	}
	while (page->rows.count < page->size && pfo_ranking_next(node, item))
		pfo_sorter_add(&page->rows, item, !item->late);
	page->size = 0;
	return (page->rows.count > 0 && pfo_sorter_next(&page->rows, item)) ||
		   pfo_ranking_next(node, item);
}

void
pfo_page_end(PfoPlanNode *node)
{
	pfo_sorter_clear(&node->page->rows);
}
