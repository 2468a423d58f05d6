/*
 * Calling our functions on the shards of a distributed index. All goes through Citus's
 * SQL interface, so pfo builds without it.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_type.h"
#include "commands/extension.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "admin/citus.h"
#include "types/compat.h"

/* $1 is the table in both. Names are in full, lest a user's operator or overload run. */
static const char *const ANY_SHARD =
	"SELECT FROM pg_catalog.pg_dist_shard"
	" WHERE logicalrelid OPERATOR(pg_catalog.=) $1 LIMIT 1";

/*
 * The nodes work at the same time, each on one shard after another: all shards at once
 * would take a connection and a core for each. The command is $3, the name of the shard's
 * index as a literal, and $4; $2 is the distributed index.
 */
static const char *const RUN_ON_SHARDS =
	"WITH placements AS ("
	"  SELECT shardid, nodename, nodeport, pg_catalog.row_number()"
	"    OVER (PARTITION BY nodename, nodeport ORDER BY shardid) AS round"
	"  FROM pg_catalog.pg_dist_shard JOIN pg_catalog.pg_dist_shard_placement USING (shardid)"
	"  WHERE logicalrelid OPERATOR(pg_catalog.=) $1"
	"), rounds AS ("
	"  SELECT pg_catalog.array_agg(shardid) AS shards, pg_catalog.array_agg(nodename) AS names,"
	"    pg_catalog.array_agg(nodeport) AS ports,"
	"    pg_catalog.array_agg(pg_catalog.format('%s%L%s', $3, pg_catalog.format('%s.%I',"
	"      relnamespace::pg_catalog.regnamespace, parts[pg_catalog.cardinality(parts)]), $4))"
	"      AS commands"
	"  FROM placements, pg_catalog.pg_class,"
	"    pg_catalog.parse_ident(pg_catalog.shard_name($2, shardid)) AS parts"
	"  WHERE oid OPERATOR(pg_catalog.=) $2 GROUP BY round"
	") "
	"SELECT success, result, shards[ordinality], node_name, node_port FROM rounds,"
	"  pg_catalog.master_run_on_worker(names, ports, commands, true) WITH ORDINALITY";

bool
pfo_citus_distributes(Oid index, PfoRight right)
{
	Oid type = REGCLASSOID;
	Datum table;
	bool found;

	if (!OidIsValid(get_extension_oid("citus", true)))
		return false;
	pfo_target_leaves(index, right);
	table = ObjectIdGetDatum(IndexGetRelation(index, false));
	LockRelationOid(DatumGetObjectId(table), AccessShareLock);
	LockRelationOid(index, AccessShareLock);
	SPI_connect();
	if (SPI_execute_with_args(ANY_SHARD, 1, &type, &table, NULL, false, 0) !=
		SPI_OK_SELECT)
		elog(ERROR, "could not look for shards");
	found = SPI_processed > 0;
	SPI_finish();
	return found;
}

/*
 * Citus then holds such a lock on each shard for us. Our calls come through other
 * connections, and would wait for it where no deadlock detector looks.
 */
static void
refuse_if_altered(Oid relation)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
	for (LOCKMODE mode = ShareUpdateExclusiveLock; mode <= AccessExclusiveLock; mode++)
		if (pfo_holds_lock(&tag, mode))
			ereport(ERROR, errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
					errmsg("this transaction has changed or locked \"%s\", which is "
						   "distributed",
						   get_rel_name(relation)),
					errdetail("The function works on the shards from outside the "
							  "transaction."),
					errhint("Commit first."));
}

/* Extensions' schemas have the same names on all nodes. */
static const char *
our_schema(void)
{
	if (SPI_execute("SELECT extnamespace::pg_catalog.regnamespace"
					" FROM pg_catalog.pg_extension"
					" WHERE extname OPERATOR(pg_catalog.=) 'pfo'",
					false, 0) != SPI_OK_SELECT ||
		SPI_processed != 1)
		elog(ERROR, "could not find the schema of pfo");
	return SPI_getvalue(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1);
}

static char *
field(uint64 row, int column)
{
	return SPI_getvalue(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, column);
}

List *
pfo_citus_select(Oid index, const char *result, const char *function,
				 const char *arguments)
{
	Oid table = IndexGetRelation(index, false);
	Oid types[] = {REGCLASSOID, REGCLASSOID, TEXTOID, TEXTOID};
	Datum values[] = {ObjectIdGetDatum(table), ObjectIdGetDatum(index), 0, 0};
	MemoryContext caller = CurrentMemoryContext;
	MemoryContext own;
	List *results = NIL;
	ListCell *cell;

	foreach (cell, find_all_inheritors(index, NoLock, NULL))
	{
		refuse_if_altered(IndexGetRelation(lfirst_oid(cell), true));
		refuse_if_altered(lfirst_oid(cell));
	}
	SPI_connect();
	values[2] = CStringGetTextDatum(
		psprintf("SELECT (SELECT %s FROM %s.%s(", result, our_schema(), function));
	/* A filter means by its names what it would mean here. */
	values[3] = CStringGetTextDatum(psprintf(
		"::pg_catalog.regclass%s)) FROM pg_catalog.set_config('search_path', %s, true)",
		arguments, quote_literal_cstr(namespace_search_path)));
	if (SPI_execute_with_args(RUN_ON_SHARDS, lengthof(types), types, values, NULL, false,
							  0) != SPI_OK_SELECT)
		elog(ERROR, "could not reach the shards");

	own = MemoryContextSwitchTo(caller);
	for (uint64 row = 0; row < SPI_processed; row++)
	{
		if (strcmp(field(row, 1), "t") != 0)
			ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
					errmsg("shard %s of index \"%s\", on %s:%s: %s", field(row, 3),
						   get_rel_name(index), field(row, 4), field(row, 5),
						   field(row, 2)));
		results = lappend(results, field(row, 2));
	}
	MemoryContextSwitchTo(own);
	SPI_finish();
	return results;
}

bool
pfo_citus_forward(Oid index, PfoRight right, const char *function)
{
	if (!pfo_citus_distributes(index, right))
		return false;
	pfo_citus_select(index, "true", function, "");
	return true;
}
