/*
 * The functions behind the views.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

#include "admin/declaration.h"
#include "admin/target.h"
#include "forest/area.h"
#include "pages/list.h"
#include "pages/options.h"
#include "search/snapshot_source.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"
#include "upkeep/shrink.h"

#define COLUMNS_MAX 16

/* A result row in the making. */
typedef struct Output
{
	FunctionCallInfo call;
	int count;
	Datum values[COLUMNS_MAX];
	bool nulls[COLUMNS_MAX];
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

typedef void (*Describer)(Output *output, const PfoTarget *target, const PfoMeta *meta,
						  const PfoList *list);

/* A view may name an index that has just been dropped: that gives no rows. */
static Datum
describe(FunctionCallInfo fcinfo, Describer describer)
{
	Output output = begin_output(fcinfo);
	ListCell *cell;

	if (!SearchSysCacheExists1(RELOID, PG_GETARG_DATUM(0)))
		return 0;
	foreach (cell, pfo_target_leaves(PG_GETARG_OID(0), PFO_MAY_INSPECT))
	{
		PfoTarget target;
		PfoMeta meta;
		PfoList list;

		if (!pfo_target_open(lfirst_oid(cell), AccessShareLock, &target))
			continue;
		list = pfo_list_read(&target.index, &meta);
		describer(&output, &target, &meta, &list);
		pfo_target_close(&target, AccessShareLock);
	}
	return 0;
}

static void
describe_index(Output *output, const PfoTarget *target, const PfoMeta *meta,
			   const PfoList *list)
{
	uint64 journal = pfo_journal_end(&target->index, meta) - meta->head.position;
	uint64 journal_pages = meta->tail.page - meta->head.page + 1;
	uint64 blocks = RelationGetNumberOfBlocks(target->index.rel);
	uint64 entries = 0;
	uint64 dead = 0;
	uint64 pages = 0;
	uint64 forest_entries = 0;
	uint64 forest_bytes = 0;
	uint64 directories = 0;
	PfoStation *station;
	PfoForest *forest = pfo_forest_lock_for(&target->index, meta, &station);

	if (forest)
	{
		forest_entries = pfo_forest_pages(forest)[pfo_forest_applied(forest)].first;
		forest_entries = Min(forest_entries, journal);
		forest_bytes = forest->bytes;
		directories = pfo_trees_directories(pfo_forest_trees(forest));
		pfo_forest_unlock(station);
	}
	for (uint32 i = 0; i < list->count; i++)
	{
		entries += list->snapshots[i].entries;
		dead += list->snapshots[i].dead;
		pages += list->snapshots[i].pages;
	}
	put_datum(output, ObjectIdGetDatum(RelationGetRelid(target->heap)), false);
	put_datum(output, Int32GetDatum(meta->dims), meta->dims == 0);
	put(output, journal + entries - dead);
	put(output, dead);
	put(output, journal);
	put(output, journal_pages * BLCKSZ);
	put(output, forest_entries);
	put(output, forest_bytes);
	put(output, directories);
	put(output, journal - forest_entries);
	put(output, list->count);
	put(output, entries);
	put(output, pages * BLCKSZ);
	put(output,
		(blocks - 1 - meta->centre.pages - meta->list.pages - journal_pages - pages) *
			BLCKSZ);
	put(output, blocks * BLCKSZ);
	end_row(output);
}

static void
describe_snapshots(Output *output, const PfoTarget *target, const PfoMeta *meta,
				   const PfoList *list)
{
	for (uint32 i = 0; i < list->count; i++)
	{
		const PfoListed *listed = &list->snapshots[i];
		const PfoSnapshot *snapshot = pfo_snapshot_open(&target->index, listed);

		if (!snapshot)
			continue;
		put(output, listed->id);
		put_datum(output, CStringGetTextDatum(snapshot->ops->name), false);
		put_datum(output, Int32GetDatum(snapshot->header->version), false);
		put(output, listed->entries);
		put(output, listed->dead);
		put(output, snapshot->header->buckets);
		put(output, (uint64) ceil(pfo_snapshot_probes(snapshot, listed).at_10));
		put(output, (uint64) listed->pages * BLCKSZ);
		end_row(output);
	}
}

static void
describe_actors(Output *output, const PfoTarget *target, const PfoMeta *meta,
				const PfoList *list)
{
	uint64 journal = pfo_journal_end(&target->index, meta) - meta->head.position;
	int count = 1 << meta->shape.partition_bits;
	struct
	{
		uint64 leaves;
		uint64 applied;
		uint32 pid;
	} actors[1 << PFO_MAX_PARTITION_BITS] = {0};
	PfoStation *station;
	PfoForest *forest = pfo_forest_lock_for(&target->index, meta, &station);

	for (int i = 0; forest && i < count; i++)
	{
		uint32 pages = pg_atomic_read_u32(&forest->actors[i].pages);

		pg_read_barrier();
		actors[i].leaves = forest->actors[i].leaves;
		actors[i].applied = pfo_forest_pages(forest)[pages].first;
		actors[i].pid = pg_atomic_read_u32(&forest->actors[i].pid);
	}
	if (forest)
		pfo_forest_unlock(station);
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

		if (worker->state == state && worker->station &&
			pfo_same_identity(&worker->station->request.identity, identity))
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
describe_upkeep(Output *output, const PfoTarget *target, const PfoMeta *meta,
				const PfoList *list)
{
	const PfoIndex *index = &target->index;
	PfoIdentity identity = pfo_identity(index, meta);
	PfoCompactionPolicy tidy = {PFO_COMPACT_FOR_READS, PFO_NO_PAGE_BUDGET};
	double fill = pfo_journal_fill(meta, pfo_journal_end(index, meta),
								   pfo_options(index).flush_rows);

	describe_task(output, &identity, "flush", PFO_WORKER_FLUSHING,
				  (PfoBacklog){fill >= 1, meta->tail.page - meta->head.page + 1});
	describe_task(output, &identity, "merge", PFO_WORKER_MERGING,
				  pfo_compaction_backlog(meta, list, tidy, list->count));
	describe_task(
		output, &identity, "shrink", PFO_WORKER_SHRINKING,
		(PfoBacklog){meta->shrinking != 0, pfo_spare_blocks(index, meta, list)});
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
	return describe(fcinfo, describe_index);
}

PG_FUNCTION_INFO_V1(pfo_snapshot_info);

Datum
pfo_snapshot_info(PG_FUNCTION_ARGS)
{
	return describe(fcinfo, describe_snapshots);
}

PG_FUNCTION_INFO_V1(pfo_actor_info);

Datum
pfo_actor_info(PG_FUNCTION_ARGS)
{
	return describe(fcinfo, describe_actors);
}

PG_FUNCTION_INFO_V1(pfo_upkeep_info);

Datum
pfo_upkeep_info(PG_FUNCTION_ARGS)
{
	return describe(fcinfo, describe_upkeep);
}
