/*
 * Finding, checking and opening the index of an SQL function.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "admin/target.h"
#include "admin/user_code.h"
#include "types/compat.h"

/* False if there is no such relation. */
static bool
read_class(Oid relation, FormData_pg_class *out)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));

	if (!HeapTupleIsValid(tuple))
		return false;
	memcpy(out, GETSTRUCT(tuple), CLASS_TUPLE_SIZE);
	ReleaseSysCache(tuple);
	return true;
}

static bool
is_pfo(const FormData_pg_class *class)
{
	return (class->relkind == RELKIND_INDEX ||
			class->relkind == RELKIND_PARTITIONED_INDEX) &&
		   class->relam == get_index_am_oid("pfo", false);
}

static bool
may_inspect(Oid table)
{
	bool missing = false;

	return pg_class_aclcheck_ext(table, GetUserId(), ACL_SELECT, &missing) ==
			   ACLCHECK_OK ||
		   has_privs_of_role(GetUserId(), ROLE_PG_STAT_SCAN_TABLES) ||
		   (!missing && pfo_owns(table));
}

bool
pfo_target_inspectable(Oid index)
{
	FormData_pg_class class;

	return read_class(index, &class) && is_pfo(&class) &&
		   class.relkind == RELKIND_INDEX && !isOtherTempNamespace(class.relnamespace) &&
		   may_inspect(IndexGetRelation(index, true));
}

static void
require_right(Oid index, const char *name, PfoRight right)
{
	Oid table = IndexGetRelation(index, false);

	if (right == PFO_MAY_CHANGE)
	{
		if (!pfo_owns(index))
			aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_INDEX, name);
		return;
	}
	if (right == PFO_MAY_INSPECT
			? !may_inspect(table)
			: pg_class_aclcheck(table, GetUserId(), ACL_SELECT) != ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, get_rel_name(table));

	/* A policy may be forced on the owner, who is still free to turn it off. */
	if (right == PFO_MAY_READ &&
		check_enable_rls(table, InvalidOid, true) == RLS_ENABLED && !pfo_owns(table))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("permission denied for table %s", get_rel_name(table)),
				errdetail("Row security applies, and this function reads every row."));
}

List *
pfo_target_leaves(Oid index, PfoRight right)
{
	FormData_pg_class class;
	List *leaves = NIL;
	ListCell *cell;

	if (!read_class(index, &class))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("relation with OID %u does not exist", index));
	if (!is_pfo(&class))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not a pfo index", NameStr(class.relname)));

	/* Rights are checked before any lock, so that a stranger cannot queue for one. */
	require_right(index, NameStr(class.relname), right);
	if (isOtherTempNamespace(class.relnamespace))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot access temporary indexes of other sessions"));
	if (class.relkind == RELKIND_INDEX)
		return list_make1_oid(index);
	LockRelationOid(IndexGetRelation(index, false), AccessShareLock);
	foreach (cell, find_all_inheritors(index, NoLock, NULL))
		if (get_rel_relkind(lfirst_oid(cell)) == RELKIND_INDEX)
			leaves = lappend_oid(leaves, lfirst_oid(cell));
	return leaves;
}

/* A standby has no contents for an unlogged index. */
static bool
has_contents(Relation index)
{
	return is_pfo(index->rd_rel) && index->rd_index->indisready &&
		   !ReindexIsProcessingIndex(RelationGetRelid(index)) &&
		   (RelationIsPermanent(index) || !RecoveryInProgress());
}

Relation
pfo_target_open_locked(Oid index)
{
	Relation rel = try_relation_open(index, NoLock);

	if (!rel || has_contents(rel))
		return rel;
	relation_close(rel, NoLock);
	return NULL;
}

bool
pfo_target_open(Oid index, LOCKMODE mode, PfoTarget *target)
{
	Oid table = IndexGetRelation(index, true);

	target->heap = OidIsValid(table) ? try_table_open(table, mode) : NULL;
	if (!target->heap)
		return false;
	target->index = (PfoIndex){try_relation_open(index, mode)};
	if (!target->index.rel)
	{
		table_close(target->heap, mode);
		return false;
	}

	if (has_contents(target->index.rel) && target->index.rel->rd_index->indrelid == table)
		return true;
	pfo_target_close(target, mode);
	return false;
}

void
pfo_target_close(PfoTarget *target, LOCKMODE mode)
{
	relation_close(target->index.rel, mode);
	table_close(target->heap, mode);
}

void
pfo_target_require_complete(const PfoTarget *target, Snapshot snapshot)
{
	Relation rel = target->index.rel;

	if (!rel->rd_index->indisvalid)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("index \"%s\" is not valid", RelationGetRelationName(rel)));
	if (IsolationUsesXactSnapshot() && rel->rd_index->indcheckxmin &&
		!TransactionIdPrecedes(HeapTupleHeaderGetXmin(rel->rd_indextuple->t_data),
							   snapshot->xmin))
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("index \"%s\" is newer than this transaction",
					   RelationGetRelationName(rel)));
}

static void
run_as_owner(const PfoTarget *target, void (*function)(void *), void *argument)
{
	Oid user;
	int security;
	int level;

	/* An abort restores all this, so an error needs no handling here. */
	GetUserIdAndSecContext(&user, &security);
	SetUserIdAndSecContext(target->heap->rd_rel->relowner,
						   security | SECURITY_RESTRICTED_OPERATION);
	level = NewGUCNestLevel();
	pfo_restrict_search_path();
	function(argument);
	AtEOXact_GUC(false, level);
	SetUserIdAndSecContext(user, security);
}

/* A role's privileges can be inherited, but not such attributes as being a superuser. */
static bool
could_be_owner(Relation heap)
{
	return pfo_owns(RelationGetRelid(heap)) && pfo_may_become(heap->rd_rel->relowner);
}

void
pfo_target_run(const PfoTarget *target, void (*function)(void *), void *argument)
{
	if (could_be_owner(target->heap))
		run_as_owner(target, function, argument);
	else if (!pfo_index_runs_user_code(target->index.rel))
		function(argument);
	else
		ereport(
			ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("must be owner of table %s", RelationGetRelationName(target->heap)),
			errdetail("An expression or the predicate of index \"%s\" has code that "
					  "only the table's owner can run safely.",
					  RelationGetRelationName(target->index.rel)),
			errhint("Call the function as the owner or as a superuser."));
}

typedef struct Expressions
{
	Relation index;
	List *list;
} Expressions;

static void
fold_expressions(void *argument)
{
	Expressions *expressions = argument;

	expressions->list = RelationGetIndexExpressions(expressions->index);
}

List *
pfo_target_expressions(const PfoTarget *target)
{
	Expressions expressions = {target->index.rel};

	pfo_target_run(target, fold_expressions, &expressions);
	return expressions.list;
}

void
pfo_target_scan(const PfoTarget *target, Snapshot snapshot, IndexBuildCallback callback,
				void *argument)
{
	IndexInfo *info = BuildIndexInfo(target->index.rel);

	/* As in a concurrent build, which is the kind that goes by an MVCC snapshot. */
	info->ii_Concurrent = true;
	table_index_build_scan(
		target->heap, target->index.rel, info, true, false, callback, argument,
		table_beginscan_strat(target->heap, snapshot, 0, NULL, true, true));
}
