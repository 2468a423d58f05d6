/*
 * What the planner tells the plan node, and how that travels in a CustomScan.
 */
#ifndef PFO_PLAN_NODE_PLAN_H
#define PFO_PLAN_NODE_PLAN_H

#include "nodes/plannodes.h"

#define PFO_NODE_NAME "pfo"

/* Flags of a clause. One that is not late is tested before the row's vector is read. */
#define PFO_CLAUSE_SERVED 1 /* by the filter columns, at least in part */
#define PFO_CLAUSE_LATE 2	/* tested once, when the row's turn has come */

/* Estimates, and what the planner's settings allow. */
typedef struct PfoOutlook
{
	double rows; /* of the table */
	double pages;
	double other_rows;	/* that the other indexes will find */
	double clause_cost; /* of the early clauses on one row, in calls of an operator */
	double value_cost;	/* of the indexed expression */
	bool is_partition;
	bool may_sort;
	bool may_scan_table;
	bool sorts_all; /* all rows are wanted, and only a threshold brought the query here */
} PfoOutlook;

/* Its children, if it has any, make bitmaps from other indexes. A row is in all of them.
 */
typedef struct PfoPlan
{
	Oid index;
	List *keys; /* to sort by. The first is a score */
	List *operators;
	List *collations;
	List *nulls_first;
	bool descending; /* of the first key */
	List *clauses;	 /* all of them, in the order that row security needs */
	List *flags;
	PfoOutlook outlook;
} PfoPlan;

extern void pfo_plan_store(const PfoPlan *plan, CustomScan *scan);
extern PfoPlan pfo_plan_load(const CustomScan *scan);

/* The clauses whose flags, of those in the mask, are the given ones. */
extern List *pfo_plan_clauses(const PfoPlan *plan, int mask, int flags);

#endif
