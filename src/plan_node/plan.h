/*
 * What the planner tells the plan node, and how that travels in a CustomScan.
 */
#ifndef PFO_PLAN_NODE_PLAN_H
#define PFO_PLAN_NODE_PLAN_H

#include "nodes/plannodes.h"

#define PFO_NODE_NAME "pfo"

/* When a clause is tested. The first two stages also see rows that are not due. */
typedef enum PfoStage
{
	PFO_STAGE_EARLY,	/* before the row's vector is read */
	PFO_STAGE_MEASURED, /* once its distance is known */
	PFO_STAGE_DUE,		/* once only, when its turn has come */
	PFO_STAGES
} PfoStage;

/* Which of its rows a query wants, and so whether a search may stand in for its sort. */
typedef enum PfoWant
{
	PFO_WANTS_EXACT,  /* something in the plan relies on the order */
	PFO_WANTS_ALL,	  /* in order; only a threshold can spare it the far rows */
	PFO_WANTS_STREAM, /* the user has asked for the first rows at once */
	PFO_WANTS_NEAREST /* as many as a LIMIT takes */
} PfoWant;

/* Estimates, and what the planner's settings allow. */
typedef struct PfoPlanEstimates
{
	double rows; /* of the table */
	double pages;
	double other_rows;	/* that the other indexes will find */
	double clause_cost; /* of the early clauses on one row, in calls of an operator */
	double value_cost;	/* of the indexed expression */
	bool is_partition;
	bool may_sort;
	bool may_scan_table;
} PfoPlanEstimates;

/* Any children make bitmaps from other indexes. A row is in all of them. */
typedef struct PfoPlan
{
	Expr *key; /* the score to sort by, or NULL to give the rows of a ball in no order */
	List *clauses; /* all of them, in the order that row security needs */
	List *stages;
	List *served; /* for each clause, whether the filter columns serve at least a part */

	/* The rest is copied as bytes. */
	Oid index;
	bool descending;
	bool nulls_first;
	PfoWant want;
	bool makes_pages; /* its rows go to the LIMIT one for one, with no page node */
	PfoPlanEstimates estimates;
} PfoPlan;

extern void pfo_plan_store(const PfoPlan *plan, CustomScan *scan);
extern PfoPlan pfo_plan_load(const CustomScan *scan);

/* The clauses for which the plan's "stages" or "served" has that value. */
extern List *pfo_plan_clauses(const PfoPlan *plan, List *marks, int mark);

#endif
