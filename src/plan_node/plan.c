/*
 * A plan must be made of nodes that the server can copy, with its expressions where the
 * server looks for them.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"

#include "plan_node/plan.h"
#include "types/compat.h"

#define SCALARS offsetof(PfoPlan, index)

void
pfo_plan_store(const PfoPlan *plan, CustomScan *scan)
{
	bytea *scalars = palloc(VARHDRSZ + sizeof(PfoPlan) - SCALARS);

	SET_VARSIZE(scalars, VARHDRSZ + sizeof(PfoPlan) - SCALARS);
	memcpy(VARDATA(scalars), (const char *) plan + SCALARS, sizeof(PfoPlan) - SCALARS);
	scan->custom_exprs = list_make2(plan->key, plan->clauses);
	scan->custom_private = list_make3(
		makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(scalars), false, false),
		plan->stages, plan->served);
}

PfoPlan
pfo_plan_load(const CustomScan *scan)
{
	List *stored = scan->custom_private;
	PfoPlan plan = {linitial(scan->custom_exprs), lsecond(scan->custom_exprs),
					lsecond(stored), lthird(stored)};

	memcpy((char *) &plan + SCALARS,
		   VARDATA(DatumGetPointer(linitial_node(Const, stored)->constvalue)),
		   sizeof(PfoPlan) - SCALARS);
	return plan;
}

List *
pfo_plan_clauses(const PfoPlan *plan, List *marks, int mark)
{
	List *chosen = NIL;
	ListCell *clause;
	ListCell *own;

	forboth (clause, plan->clauses, own, marks)
		if (lfirst_int(own) == mark)
			chosen = lappend(chosen, lfirst(clause));
	return chosen;
}
