/*
 * Tells the expressions that consist of the server's own functions, and of those that a
 * superuser installed in C, from all others. Whatever is not known to be safe is not.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "admin/user_code.h"

static bool
is_user_function(Oid function, void *unused)
{
	HeapTuple tuple;
	Form_pg_proc form;
	bool installed;

	/* The folding of constants can hide from CREATE INDEX one that runs SQL. */
	if (func_volatile(function) != PROVOLATILE_IMMUTABLE)
		return true;
	if (function < FirstNormalObjectId)
		return false;
	tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	form = (Form_pg_proc) GETSTRUCT(tuple);
	installed = (form->prolang == ClanguageId || form->prolang == INTERNALlanguageId) &&
				superuser_arg(form->proowner);
	ReleaseSysCache(tuple);
	return !installed;
}

/* A cast to a domain is missing from the list, because it runs the domain's checks. */
static bool
has_user_code(Node *node, void *unused)
{
	if (!node)
		return false;
	switch (nodeTag(node))
	{
		case T_List:
		case T_Var:
		case T_Const:
		case T_FuncExpr:
		case T_NamedArgExpr:
		case T_OpExpr:
		case T_DistinctExpr:
		case T_NullIfExpr:
		case T_ScalarArrayOpExpr:
		case T_BoolExpr:
		case T_NullTest:
		case T_BooleanTest:
		case T_RelabelType:
		case T_CollateExpr:
		case T_CoerceViaIO:
		case T_ArrayCoerceExpr:
		case T_ArrayExpr:
		case T_SubscriptingRef:
		case T_FieldSelect:
		case T_CaseExpr:
		case T_CaseTestExpr:
		case T_CoalesceExpr:
		case T_MinMaxExpr:
			return check_functions_in_node(node, is_user_function, NULL) ||
				   expression_tree_walker(node, has_user_code, NULL);
		default:
			return true;
	}
}

/* From the catalog, because the relation cache folds constants, which runs functions. */
static bool
stored_tree_has_user_code(Relation index, AttrNumber column)
{
	bool null;
	Datum stored = SysCacheGetAttr(INDEXRELID, index->rd_indextuple, column, &null);

	return !null && has_user_code(stringToNode(TextDatumGetCString(stored)), NULL);
}

bool
pfo_index_runs_user_code(Relation index)
{
	return stored_tree_has_user_code(index, Anum_pg_index_indexprs) ||
		   stored_tree_has_user_code(index, Anum_pg_index_indpred);
}
