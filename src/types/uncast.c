/*
 * Lets an index on a column of pgvector's type vector serve the real[] operators.
 *
 * A vector casts to real[] by itself, so the server resolves "column <~> query" and
 * "column <-> list" to those operators, with a cast that hides the column from its
 * index. Operators for these pairs of types would change what an untyped literal or
 * parameter beside a vector means. So the planner takes the cast away instead, and
 * puts in pfo_vector's operator of the same name, which gives the same result.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_amop.h"
#include "catalog/pg_operator.h"
#include "commands/defrem.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "types/identify.h"
#include "types/value.h"

/* Anyone can make an operator of any name. Only a superuser can put it in a family. */
static bool
in_pfo_family(Oid opno)
{
	Oid method = get_index_am_oid("pfo", true);
	CatCList *members = SearchSysCacheList1(AMOPOPID, ObjectIdGetDatum(opno));
	bool found = false;

	for (int i = 0; i < members->n_members; i++)
		found |=
			((Form_pg_amop) GETSTRUCT(&members->members[i]->tuple))->amopmethod == method;
	ReleaseCatCacheList(members);
	return found;
}

/*
 * Looks in all schemas. An operator with the column's type on both sides is
 * pgvector's own, which rounds differently.
 */
static Oid
find_operator(const char *name, Oid column)
{
	CatCList *named = SearchSysCacheList1(OPERNAMENSP, CStringGetDatum(name));
	Oid found = InvalidOid;

	for (int i = 0; i < named->n_members && !OidIsValid(found); i++)
	{
		Form_pg_operator each = (Form_pg_operator) GETSTRUCT(&named->members[i]->tuple);

		if (each->oprright != column && in_pfo_family(each->oid) &&
			getBaseType(each->oprleft) == column)
			found = each->oid;
	}
	ReleaseCatCacheList(named);
	return found;
}

static Node *
convert(Node *value, Oid type)
{
	return coerce_to_target_type(NULL, value, exprType(value), type, -1,
								 COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
}

static Node *
uncast(Node *request, const char *function, const char *name)
{
	if (!IsA(request, SupportRequestSimplify))
		return NULL;

	PlannerInfo *root = ((SupportRequestSimplify *) request)->root;
	FuncExpr *call = ((SupportRequestSimplify *) request)->fcall;

	if (!pfo_function_is(call->funcid, function))
		return NULL;

	FuncExpr *cast = linitial(call->args);

	/*
	 * Only a plan is made again when pfo_vector is dropped. A cast that was written
	 * out may be meant to match an index on that expression.
	 */
	if (root == NULL || !IsA(cast, FuncExpr) || cast->funcformat != COERCE_IMPLICIT_CAST)
		return NULL;

	Node *column = linitial(cast->args);
	Oid opno = find_operator(name, exprType(column));
	Oid left;
	Oid right;

	if (!OidIsValid(opno))
		return NULL;
	op_input_types(opno, &left, &right);

	Node *query = convert(lsecond(call->args), right);

	if (query == NULL)
		return NULL;
	return eval_const_expressions(
		root, (Node *) make_opclause(opno, call->funcresulttype, false,
									 (Expr *) convert(column, left), (Expr *) query,
									 InvalidOid, InvalidOid));
}

#define SUPPORT(function, name)                                                          \
	PFO_SQL_FUNCTION(                                                                    \
		function##_support,                                                              \
		PointerGetDatum(uncast((Node *) PG_GETARG_POINTER(0), #function, name)))

SUPPORT(pfoarray_cosine_distance, "<~>");
SUPPORT(pfoarray_l2_distance, "<->");
SUPPORT(pfoarray_ip_distance, "<#>");
SUPPORT(pfoarray_in_cosine_ball, "<~@");
SUPPORT(pfoarray_in_l2_ball, "<-@");
