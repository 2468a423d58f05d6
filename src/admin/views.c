/*
 * The functions behind the views.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/index.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

#include "admin/declaration.h"
#include "admin/target.h"
#include "forest/area.h"
#include "pages/manifest.h"
#include "pages/options.h"
#include "search/stop.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"
#include "upkeep/shrink.h"

/* Those of pfo_index_info(), which has the most. */
#define INDEX_COLUMNS 15

/* Half a second in all: long for a truncation, and short for someone who is watching. */
#define LOCK_RETRIES 100
#define LOCK_RETRY_MICROSECONDS 5000

/* A result row in the making. */
typedef struct Output
{
	FunctionCallInfo call;
	int count;
	Datum values[INDEX_COLUMNS];
	bool nulls[INDEX_COLUMNS];
} Output;

static void
put_datum(Output *output, Datum value, bool null)
{
	output->values[output->count] = value;
	output->nulls[output->count++] = null;
}

static void
put(Output *output, uint64 number)
{
	put_datum(output, Int64GetDatum((int64) number), false);
}

static void
end_row(Output *output)
{
	ReturnSetInfo *result = (ReturnSetInfo *) output->call->resultinfo;

	pfo_require_columns(output->call, output->count);
	tuplestore_putvalues(result->setResult, result->setDesc, output->values,
						 output->nulls);
	output->count = 0;
}

static Output
begin_output(FunctionCallInfo fcinfo)
{
	InitMaterializedSRF(fcinfo, 0);
	return (Output){.call = fcinfo};
}

typedef void (*Describer)(Output *output, const PfoIndex *index, const PfoMeta *meta,
						  const PfoManifest *manifest);

/*
 * Never joins the queue for a lock, so that an index under DDL does not hold up the rows
 * of the others. The retries let a brief lock pass, such as that of a truncation. All
 * calls from one place in a query share them, so many locked indexes cost no more than
 * one.
 */
static bool
try_lock(FunctionCallInfo fcinfo, Oid index)
{
	FmgrInfo *function = fcinfo->flinfo;
	int *retries;

	if (!function->fn_extra)
		function->fn_extra = MemoryContextAllocZero(function->fn_mcxt, sizeof(int));
	for (retries = function->fn_extra;
		 !ConditionalLockRelationOid(index, AccessShareLock); ++*retries)
	{
		if (*retries == LOCK_RETRIES)
			return false;
		pg_usleep(LOCK_RETRY_MICROSECONDS);
		CHECK_FOR_INTERRUPTS();
	}
	return true;
}

/* The caller has locked it. Its table needs no lock, since nothing there is read. */
static void
describe_one(Output *output, Oid oid, Describer describer)
{
	PfoIndex index = {pfo_target_open_locked(oid)};
	PfoMeta meta;
	PfoManifest manifest;

	if (!index.rel)
		return;
	manifest = pfo_manifest_read(&index, &meta);
	describer(output, &index, &meta, &manifest);
	relation_close(index.rel, NoLock);
}

/*
 * A view may name an index that has just been dropped: that gives no rows. Nor does one
 * that another transaction has locked, unless there is a function for that case.
 */
static Datum
describe(FunctionCallInfo fcinfo, Describer describer, void (*if_locked)(Output *, Oid))
{
	Output output = begin_output(fcinfo);
	ListCell *cell;

	if (!SearchSysCacheExists1(RELOID, PG_GETARG_DATUM(0)))
		return 0;
	foreach (cell, pfo_target_leaves(PG_GETARG_OID(0), PFO_MAY_INSPECT))
		if (try_lock(fcinfo, lfirst_oid(cell)))
		{
			describe_one(&output, lfirst_oid(cell), describer);
			UnlockRelationOid(lfirst_oid(cell), AccessShareLock);
		}
		else if (if_locked)
			if_locked(&output, lfirst_oid(cell));
	return 0;
}

/* It keeps its row in pfo_indexes, with NULL for every figure. */
static void
describe_locked_index(Output *output, Oid index)
{
	Oid table = IndexGetRelation(index, true);

	if (!OidIsValid(table))
		return;
	put_datum(output, ObjectIdGetDatum(table), false);
	while (output->count < INDEX_COLUMNS)
		put_datum(output, 0, true);
	end_row(output);
}

static void
describe_index(Output *output, const PfoIndex *index, const PfoMeta *meta,
			   const PfoManifest *manifest)
{
	uint64 journal = pfo_journal_end(index, meta) - meta->head.position;
	uint64 journal_pages = meta->tail.page - meta->head.page + 1;
	uint64 blocks = RelationGetNumberOfBlocks(index->rel);
	uint64 entries = 0;
	uint64 dead = 0;
	uint64 pages = 0;
	uint64 forest_entries = 0;
	uint64 forest_bytes = 0;
	uint64 directories = 0;
	PfoSharedIndex *shared;
	PfoForest *forest = pfo_forest_lock_for(index, meta, &shared);

	if (forest)
	{
		forest_entries = pfo_forest_pages(forest)[pfo_forest_applied(forest)].first;
		forest_entries = Min(forest_entries, journal);
		forest_bytes = forest->bytes;
		directories = pfo_trees_directories(pfo_forest_trees(forest));
		pfo_forest_unlock(shared);
	}
	for (uint32 i = 0; i < manifest->count; i++)
	{
		entries += manifest->snapshots[i].entries;
		dead += manifest->snapshots[i].dead;
		pages += manifest->snapshots[i].pages;
	}
	put_datum(output, ObjectIdGetDatum(index->rel->rd_index->indrelid), false);
	put_datum(output, Int32GetDatum(meta->dims), meta->dims == 0);
	put(output, journal + entries - dead);
	put(output, dead);
	put(output, journal);
	put(output, journal_pages * BLCKSZ);
	put(output, forest_entries);
	put(output, forest_bytes);
	put(output, directories);
	put(output, journal - forest_entries);
	put(output, manifest->count);
	put(output, entries);
	put(output, pages * BLCKSZ);
	put(output,
		(blocks - 1 - meta->centre.pages - meta->manifest.pages - journal_pages - pages) *
			BLCKSZ);
	put(output, blocks * BLCKSZ);
	end_row(output);
}

static void
describe_snapshots(Output *output, const PfoIndex *index, const PfoMeta *meta,
				   const PfoManifest *manifest)
{
	for (uint32 i = 0; i < manifest->count; i++)
	{
		const PfoStreamInfo *listed = &manifest->snapshots[i];
		const PfoSnapshot *snapshot = pfo_snapshot_open(index, listed);

		if (!snapshot)
			continue;
		put(output, listed->id);
		put_datum(output, CStringGetTextDatum(snapshot->ops->name), false);
		put_datum(output, Int32GetDatum(snapshot->header->version), false);
		put(output, listed->entries);
		put(output, listed->dead);
		put(output, snapshot->header->buckets);
		put(output,
			(uint64) ceil(pfo_viewed_probes(
							  &(PfoViewed){*listed, unconstify(PfoSnapshot *, snapshot)})
							  .at_10));
		put(output, (uint64) listed->pages * BLCKSZ);
		end_row(output);
	}
}

static void
describe_actors(Output *output, const PfoIndex *index, const PfoMeta *meta,
				const PfoManifest *manifest)
{
	uint64 journal = pfo_journal_end(index, meta) - meta->head.position;
	int count = 1 << meta->shape.partition_bits;
	struct
	{
		uint64 leaves;
		uint64 applied;
		uint32 pid;
	} actors[1 << PFO_MAX_PARTITION_BITS] = {0};
	PfoSharedIndex *shared;
	PfoForest *forest = pfo_forest_lock_for(index, meta, &shared);

	for (int i = 0; forest && i < count; i++)
	{
		uint32 pages = pg_atomic_read_u32(&forest->actors[i].pages);

		pg_read_barrier();
		actors[i].leaves = forest->actors[i].leaves;
		actors[i].applied = pfo_forest_pages(forest)[pages].first;
		actors[i].pid = pg_atomic_read_u32(&forest->actors[i].pid);
	}
	if (forest)
		pfo_forest_unlock(shared);
	for (int i = 0; i < count; i++)
	{
		put_datum(output, Int32GetDatum(i), false);
		put(output, actors[i].leaves);
		put(output, journal - Min(journal, actors[i].applied));
		put_datum(output, UInt32GetDatum(actors[i].pid), actors[i].pid == 0);
		end_row(output);
	}
}

/* The workers that are in this state on this index. */
static int
find_workers(const PfoIdentity *identity, PfoWorkerState state, Datum *pids)
{
	PfoRegistry *registry = pfo_registry();
	int count = 0;

	if (!registry)
		return 0;
	LWLockAcquire(&registry->lock, LW_SHARED);
	for (int i = 0; i < PFO_WORKERS_MAX; i++)
	{
		const PfoWorker *worker = &registry->workers[i];

		if (worker->state == state && worker->shared &&
			pfo_same_identity(&worker->shared->request.identity, identity))
			pids[count++] = Int32GetDatum(worker->pid);
	}
	LWLockRelease(&registry->lock);
	return count;
}

static void
describe_task(Output *output, const PfoIdentity *identity, const char *name,
			  PfoWorkerState state, PfoBacklog due)
{
	Datum pids[PFO_WORKERS_MAX];
	int count = find_workers(identity, state, pids);

	if (due.count == 0 && count == 0)
		return;
	put_datum(output, CStringGetTextDatum(name), false);
	put(output, due.count);
	put(output, due.count > 0 ? due.pages * BLCKSZ : 0);
	put_datum(output,
			  PointerGetDatum(construct_array(pids, count, INT4OID, sizeof(int32), true,
											  TYPALIGN_INT)),
			  false);
	end_row(output);
}

static void
describe_upkeep(Output *output, const PfoIndex *index, const PfoMeta *meta,
				const PfoManifest *manifest)
{
	PfoIdentity identity = pfo_identity(index, meta);
	PfoCompactionPolicy tidy = {PFO_COMPACT_FOR_READS, PFO_NO_PAGE_BUDGET};
	double fill = pfo_journal_fill(meta, pfo_journal_end(index, meta),
								   pfo_options(index).flush_rows);

	describe_task(output, &identity, "flush", PFO_WORKER_FLUSHING,
				  (PfoBacklog){fill >= 1, meta->tail.page - meta->head.page + 1});
	describe_task(output, &identity, "merge", PFO_WORKER_MERGING,
				  pfo_compaction_backlog(meta, manifest, tidy, manifest->count));
	describe_task(
		output, &identity, "shrink", PFO_WORKER_SHRINKING,
		(PfoBacklog){meta->shrinking != 0, pfo_spare_blocks(index, meta, manifest)});
}

PG_FUNCTION_INFO_V1(pfo_inspectable);

Datum
pfo_inspectable(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(pfo_target_inspectable(PG_GETARG_OID(0)));
}

PG_FUNCTION_INFO_V1(pfo_index_info);

Datum
pfo_index_info(PG_FUNCTION_ARGS)
{
	return describe(fcinfo, describe_index, describe_locked_index);
}

PG_FUNCTION_INFO_V1(pfo_snapshot_info);

Datum
pfo_snapshot_info(PG_FUNCTION_ARGS)
{
	return describe(fcinfo, describe_snapshots, NULL);
}

PG_FUNCTION_INFO_V1(pfo_actor_info);

Datum
pfo_actor_info(PG_FUNCTION_ARGS)
{
	return describe(fcinfo, describe_actors, NULL);
}

PG_FUNCTION_INFO_V1(pfo_upkeep_info);

Datum
pfo_upkeep_info(PG_FUNCTION_ARGS)
{
	return describe(fcinfo, describe_upkeep, NULL);
}
