/*
 * A parallel build's first phase. Every process reads, detoasts and sketches a
 * part of the table, and the workers send their entries to the leader.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/parallel.h"
#include "access/relscan.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "storage/latch.h"
#include "storage/proc.h"
#include "utils/snapmgr.h"
#include "utils/wait_event.h"

#include "index/build_parallel.h"

#define KEY_SHARED UINT64CONST(0xF0F0000000000001)
#define KEY_SCAN UINT64CONST(0xF0F0000000000002)
#define KEY_QUEUES UINT64CONST(0xF0F0000000000003)

#define QUEUE_BYTES ((size_t) 1024 * 1024)

/* The leader empties the queues after every so many rows of its own. */
#define DRAIN_EVERY 64

PGDLLEXPORT void pfo_build_worker_main(dsm_segment *segment, shm_toc *toc);

typedef struct Shared
{
	Oid heap;
	Oid index;
	bool concurrent;
	slock_t mutex; /* for the rest */
	double rows;
	bool broken_hot_chain;
} Shared;

typedef struct Leader
{
	int workers;
	shm_mq_handle **queues; /* NULL once a worker has finished */
	int own_rows;
	PfoEntrySink sink;
	void *argument;
} Leader;

/*
 * The server's own rule goes by the size of the heap, but wide vectors are all in
 * the TOAST table. So where no expression could be unsafe, go by that too.
 */
static int
plan_workers(Relation heap, Relation index, const IndexInfo *info)
{
	int workers;
	Relation toast;
	uint64 blocks;

	if (!IsUnderPostmaster || !IsNormalProcessingMode() || IsInParallelMode() ||
		!ActiveSnapshotSet() || RelationUsesLocalBuffers(heap))
		return 0;
	workers = plan_create_index_workers(RelationGetRelid(heap), RelationGetRelid(index));
	if (workers > 0 || info->ii_Expressions != NIL || info->ii_Predicate != NIL ||
		RelationGetParallelWorkers(heap, -1) != -1 ||
		!OidIsValid(heap->rd_rel->reltoastrelid))
		return workers;
	toast = table_open(heap->rd_rel->reltoastrelid, AccessShareLock);
	blocks = RelationGetNumberOfBlocks(toast);
	table_close(toast, AccessShareLock);
	for (uint64 needed = Max(min_parallel_table_scan_size, 1); needed <= blocks;
		 needed *= 3)
		workers++;
	return Min(workers, max_parallel_maintenance_workers);
}

static void
scan_part(Relation heap, const PfoIndex *index, IndexInfo *info, shm_toc *toc,
		  PfoEntrySink sink, void *argument)
{
	Shared *shared = shm_toc_lookup(toc, KEY_SHARED, false);
	TableScanDesc scan =
		table_beginscan_parallel(heap, shm_toc_lookup(toc, KEY_SCAN, false));
	double rows =
		pfo_sketch_rows(heap, index, info, scan, !IsParallelWorker(), sink, argument);

	SpinLockAcquire(&shared->mutex);
	shared->rows += rows;
	shared->broken_hot_chain |= info->ii_BrokenHotChain;
	SpinLockRelease(&shared->mutex);
}

static shm_mq *
queue_at(shm_toc *toc, int worker)
{
	return (shm_mq *) ((char *) shm_toc_lookup(toc, KEY_QUEUES, false) +
					   worker * QUEUE_BYTES);
}

static void
send_entry(const PfoEntry *entry, void *queue)
{
	if (shm_mq_send(queue, pfo_entry_size(entry), entry, false, false) != SHM_MQ_SUCCESS)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the leader of the parallel build has gone"));
}

void
pfo_build_worker_main(dsm_segment *segment, shm_toc *toc)
{
	const Shared *shared = shm_toc_lookup(toc, KEY_SHARED, false);
	LOCKMODE heap_lock = shared->concurrent ? ShareUpdateExclusiveLock : ShareLock;
	LOCKMODE index_lock = shared->concurrent ? RowExclusiveLock : AccessExclusiveLock;
	Relation heap = table_open(shared->heap, heap_lock);
	PfoIndex index = {index_open(shared->index, index_lock)};
	IndexInfo *info = BuildIndexInfo(index.rel);
	shm_mq *queue = queue_at(toc, ParallelWorkerNumber);
	shm_mq_handle *handle;

	info->ii_Concurrent = shared->concurrent;
	shm_mq_set_sender(queue, MyProc);
	handle = shm_mq_attach(queue, segment, NULL);
	scan_part(heap, &index, info, toc, send_entry, handle);
	shm_mq_detach(handle);
	index_close(index.rel, index_lock);
	table_close(heap, heap_lock);
}

/* Takes all that is waiting. False once every worker has finished. */
static bool
drain(Leader *leader)
{
	bool any_left = false;

	for (int i = 0; i < leader->workers; i++)
	{
		while (leader->queues[i])
		{
			Size size;
			void *entry;
			shm_mq_result result = shm_mq_receive(leader->queues[i], &size, &entry, true);

			CHECK_FOR_INTERRUPTS();
			if (result == SHM_MQ_WOULD_BLOCK)
				break;
			if (result == SHM_MQ_SUCCESS)
				leader->sink(entry, leader->argument);
			else
				leader->queues[i] = NULL;
		}
		any_left |= leader->queues[i] != NULL;
	}
	return any_left;
}

static void
add_own_entry(const PfoEntry *entry, void *argument)
{
	Leader *leader = argument;

	leader->sink(entry, leader->argument);
	if (++leader->own_rows == DRAIN_EVERY)
	{
		leader->own_rows = 0;
		drain(leader);
	}
}

static Shared *
set_up(ParallelContext *parallel, Relation heap, Snapshot snapshot)
{
	size_t scan_size = table_parallelscan_estimate(heap, snapshot);
	Shared *shared;
	ParallelTableScanDesc scan;

	shm_toc_estimate_chunk(&parallel->estimator, sizeof(Shared));
	shm_toc_estimate_chunk(&parallel->estimator, scan_size);
	shm_toc_estimate_chunk(&parallel->estimator, parallel->nworkers * QUEUE_BYTES);
	shm_toc_estimate_keys(&parallel->estimator, 3);
	InitializeParallelDSM(parallel);

	shared = memset(shm_toc_allocate(parallel->toc, sizeof(Shared)), 0, sizeof(Shared));
	SpinLockInit(&shared->mutex);
	shm_toc_insert(parallel->toc, KEY_SHARED, shared);
	scan = shm_toc_allocate(parallel->toc, scan_size);
	table_parallelscan_initialize(heap, scan, snapshot);
	shm_toc_insert(parallel->toc, KEY_SCAN, scan);
	shm_toc_insert(parallel->toc, KEY_QUEUES,
				   shm_toc_allocate(parallel->toc, parallel->nworkers * QUEUE_BYTES));
	for (int i = 0; i < parallel->nworkers; i++)
		shm_mq_set_receiver(shm_mq_create(queue_at(parallel->toc, i), QUEUE_BYTES),
							MyProc);
	return shared;
}

bool
pfo_sketch_rows_in_parallel(Relation heap, const PfoIndex *index, IndexInfo *info,
							PfoEntrySink sink, void *argument, double *rows)
{
	Leader leader = {plan_workers(heap, index->rel, info), NULL, 0, sink, argument};
	Snapshot snapshot = SnapshotAny;
	ParallelContext *parallel;
	Shared *shared;

	if (leader.workers == 0)
		return false;
	if (info->ii_Concurrent)
		snapshot = RegisterSnapshot(GetTransactionSnapshot());
	EnterParallelMode();
	parallel =
		CreateParallelContext("$libdir/pfo", "pfo_build_worker_main", leader.workers);
	shared = set_up(parallel, heap, snapshot);
	shared->heap = RelationGetRelid(heap);
	shared->index = RelationGetRelid(index->rel);
	shared->concurrent = info->ii_Concurrent;
	LaunchParallelWorkers(parallel);
	leader.workers = parallel->nworkers_launched;
	ereport(DEBUG1, errmsg_internal("pfo build has %d parallel workers", leader.workers));
	leader.queues = palloc((leader.workers + 1) * sizeof(shm_mq_handle *));
	for (int i = 0; i < leader.workers; i++)
		leader.queues[i] = shm_mq_attach(queue_at(parallel->toc, i), parallel->seg,
										 parallel->worker[i].bgwhandle);

	scan_part(heap, index, info, parallel->toc, add_own_entry, &leader);
	while (drain(&leader))
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_EXIT_ON_PM_DEATH, 0,
						 WAIT_EVENT_PARALLEL_CREATE_INDEX_SCAN);
		ResetLatch(MyLatch);
	}

	/* This raises the error of any worker whose queue ended early. */
	WaitForParallelWorkersToFinish(parallel);
	*rows = shared->rows;
	info->ii_BrokenHotChain |= shared->broken_hot_chain;
	DestroyParallelContext(parallel);
	ExitParallelMode();
	if (info->ii_Concurrent)
		UnregisterSnapshot(snapshot);
	return true;
}
