/*
 * A plan must be made of nodes that the server can copy, with its expressions where the
 * server looks for them.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"

#include "plan_node/plan.h"
#include "types/compat.h"

void
pfo_plan_store(const PfoPlan *plan, CustomScan *scan)
{
	bytea *outlook = palloc(VARHDRSZ + sizeof(PfoOutlook));

	SET_VARSIZE(outlook, VARHDRSZ + sizeof(PfoOutlook));
	memcpy(VARDATA(outlook), &plan->outlook, sizeof(PfoOutlook));
	scan->custom_exprs = list_make2(plan->keys, plan->clauses);
	scan->custom_private =
		list_make5(list_make3(list_make1_oid(plan->index), makeBoolean(plan->descending),
							  makeConst(BYTEAOID, -1, InvalidOid, -1,
										PointerGetDatum(outlook), false, false)),
				   plan->operators, plan->collations, plan->nulls_first, plan->flags);
}

PfoPlan
pfo_plan_load(const CustomScan *scan)
{
	List *stored = scan->custom_private;
	List *scalars = linitial(stored);
	PfoPlan plan = {.index = linitial_oid(linitial(scalars)),
					.keys = linitial(scan->custom_exprs),
					.operators = lsecond(stored),
					.collations = lthird(stored),
					.nulls_first = lfourth(stored),
					.descending = boolVal(lsecond(scalars)),
					.clauses = lsecond(scan->custom_exprs),
					.flags = llast(stored)};

	memcpy(&plan.outlook,
		   VARDATA(DatumGetPointer(lthird_node(Const, scalars)->constvalue)),
		   sizeof(PfoOutlook));
	return plan;
}

List *
pfo_plan_clauses(const PfoPlan *plan, int mask, int flags)
{
	List *chosen = NIL;
	ListCell *clause;
	ListCell *own;

	forboth (clause, plan->clauses, own, plan->flags)
		if ((lfirst_int(own) & mask) == flags)
			chosen = lappend(chosen, lfirst(clause));
	return chosen;
}
