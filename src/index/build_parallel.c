/*
 * The processes of a parallel build. Each phase starts its workers anew, and all take
 * their work from a counter, so it does not matter how many of them turn up.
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
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/wait_event.h"

#include "index/build_parallel.h"
#include "index/build_phases.h"
#include "index/build_shares.h"

#define KEY_CREW UINT64CONST(0xF0F0000000000001)
#define KEY_SCAN UINT64CONST(0xF0F0000000000002)
#define KEY_SHARES UINT64CONST(0xF0F0000000000003)

#define REPORT_MILLISECONDS 100

PGDLLEXPORT void pfo_build_worker_main(dsm_segment *segment, shm_toc *toc);

typedef struct Crew
{
	Oid heap;
	Oid index;
	bool concurrent;
	Latch *leader;
	PfoBuildPhase phase;
	pg_atomic_uint32 working; /* workers that have begun their part and not finished it */
	slock_t mutex;			  /* for the rest */
	double rows;
	bool broken_hot_chain;
} Crew;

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
sketch(Relation heap, const PfoIndex *index, IndexInfo *info, shm_toc *toc)
{
	Crew *crew = shm_toc_lookup(toc, KEY_CREW, false);
	TableScanDesc scan =
		table_beginscan_parallel(heap, shm_toc_lookup(toc, KEY_SCAN, false));
	double rows = pfo_shares_sketch(shm_toc_lookup(toc, KEY_SHARES, false), heap, index,
									info, scan);

	SpinLockAcquire(&crew->mutex);
	crew->rows += rows;
	crew->broken_hot_chain |= info->ii_BrokenHotChain;
	SpinLockRelease(&crew->mutex);
}

static void
take_part(Relation heap, const PfoIndex *index, IndexInfo *info, shm_toc *toc)
{
	const Crew *crew = shm_toc_lookup(toc, KEY_CREW, false);
	PfoBuildShared *shares = shm_toc_lookup(toc, KEY_SHARES, false);
	MemoryContext context = AllocSetContextCreate(CurrentMemoryContext, "pfo build phase",
												  ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	if (crew->phase == PFO_PHASE_SKETCH)
		sketch(heap, index, info, toc);
	else if (crew->phase == PFO_PHASE_DIVIDE)
		pfo_shares_divide(shares, index);
	else
		pfo_shares_write(shares, index);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

void
pfo_build_worker_main(dsm_segment *segment, shm_toc *toc)
{
	Crew *crew = shm_toc_lookup(toc, KEY_CREW, false);
	LOCKMODE heap_lock = crew->concurrent ? ShareUpdateExclusiveLock : ShareLock;
	LOCKMODE index_lock = crew->concurrent ? RowExclusiveLock : AccessExclusiveLock;
	Relation heap = table_open(crew->heap, heap_lock);
	PfoIndex index = {index_open(crew->index, index_lock)};
	IndexInfo *info = BuildIndexInfo(index.rel);

	info->ii_Concurrent = crew->concurrent;
	pfo_shares_attach(shm_toc_lookup(toc, KEY_SHARES, false), segment);
	pg_atomic_fetch_add_u32(&crew->working, 1);
	take_part(heap, &index, info, toc);
	pg_atomic_fetch_sub_u32(&crew->working, 1);
	SetLatch(crew->leader);
	index_close(index.rel, index_lock);
	table_close(heap, heap_lock);
}

/* The leader does its part, and then reports the workers' progress until they end. */
static void
run_phase(ParallelContext *parallel, PfoBuildPhase phase, int workers, Relation heap,
		  const PfoIndex *index, IndexInfo *info)
{
	Crew *crew = shm_toc_lookup(parallel->toc, KEY_CREW, false);

	crew->phase = phase;
	if (phase != PFO_PHASE_SKETCH)
		ReinitializeParallelDSM(parallel);
	ReinitializeParallelWorkers(parallel, Min(workers, parallel->nworkers));
	LaunchParallelWorkers(parallel);
	ereport(DEBUG1,
			errmsg_internal("pfo build has %d parallel workers for %s",
							parallel->nworkers_launched, pfo_build_phase_name(phase)));
	take_part(heap, index, info, parallel->toc);
	while (pg_atomic_read_u32(&crew->working) > 0)
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
						 REPORT_MILLISECONDS, WAIT_EVENT_PARALLEL_FINISH);
		ResetLatch(MyLatch);

		/* This raises the error of any worker that failed. */
		CHECK_FOR_INTERRUPTS();
		pfo_shares_report(shm_toc_lookup(parallel->toc, KEY_SHARES, false));
	}
	WaitForParallelWorkersToFinish(parallel);
}

static void *
allocate(ParallelContext *parallel, uint64 key, size_t size)
{
	void *memory = memset(shm_toc_allocate(parallel->toc, size), 0, size);

	shm_toc_insert(parallel->toc, key, memory);
	return memory;
}

static Crew *
set_up(ParallelContext *parallel, Relation heap, Snapshot snapshot)
{
	size_t scan_size = table_parallelscan_estimate(heap, snapshot);
	size_t shares_size = pfo_shares_size(parallel->nworkers + 1);
	Crew *crew;

	shm_toc_estimate_chunk(&parallel->estimator, sizeof(Crew));
	shm_toc_estimate_chunk(&parallel->estimator, scan_size);
	shm_toc_estimate_chunk(&parallel->estimator, shares_size);
	shm_toc_estimate_keys(&parallel->estimator, 3);
	InitializeParallelDSM(parallel);

	/* With no shared memory to be had, there can be no workers. */
	if (!parallel->seg)
		return NULL;
	table_parallelscan_initialize(heap, allocate(parallel, KEY_SCAN, scan_size),
								  snapshot);
	pfo_shares_init(allocate(parallel, KEY_SHARES, shares_size), parallel->nworkers + 1,
					parallel->seg);
	crew = allocate(parallel, KEY_CREW, sizeof(Crew));
	crew->leader = MyLatch;
	pg_atomic_init_u32(&crew->working, 0);
	SpinLockInit(&crew->mutex);
	return crew;
}

static void
run_phases(ParallelContext *parallel, Relation heap, IndexInfo *info, PfoWriter *writer,
		   IndexBuildResult *result)
{
	Crew *crew = shm_toc_lookup(parallel->toc, KEY_CREW, false);
	PfoBuildShared *shares = shm_toc_lookup(parallel->toc, KEY_SHARES, false);
	const PfoIndex *index = writer->index;
	int writers;

	crew->heap = RelationGetRelid(heap);
	crew->index = RelationGetRelid(index->rel);
	crew->concurrent = info->ii_Concurrent;
	run_phase(parallel, PFO_PHASE_SKETCH, parallel->nworkers, heap, index, info);
	result->heap_tuples = crew->rows;
	result->index_tuples = (double) pfo_shares_entries(shares);
	info->ii_BrokenHotChain |= crew->broken_hot_chain;

	writers = pfo_shares_plan(shares, writer);
	if (writers == 1)
	{
		pfo_shares_begin_phase(shares, PFO_PHASE_WRITE);
		pfo_shares_write_alone(shares, writer);
		return;
	}
	for (PfoBuildPhase phase = PFO_PHASE_DIVIDE; phase <= PFO_PHASE_WRITE; phase++)
	{
		pfo_shares_begin_phase(shares, phase);
		run_phase(parallel, phase, writers - 1, heap, index, info);
	}
	pfo_shares_collect(shares, writer);
}

bool
pfo_build_in_parallel(Relation heap, IndexInfo *info, PfoWriter *writer,
					  IndexBuildResult *result)
{
	int workers = plan_workers(heap, writer->index->rel, info);
	Snapshot snapshot = SnapshotAny;
	ParallelContext *parallel;
	bool shared;

	if (workers == 0)
		return false;
	if (info->ii_Concurrent)
		snapshot = RegisterSnapshot(GetTransactionSnapshot());
	EnterParallelMode();
	parallel = CreateParallelContext("$libdir/pfo", "pfo_build_worker_main", workers);
	shared = set_up(parallel, heap, snapshot) != NULL;
	if (shared)
		run_phases(parallel, heap, info, writer, result);
	DestroyParallelContext(parallel);
	ExitParallelMode();
	if (info->ii_Concurrent)
		UnregisterSnapshot(snapshot);
	return shared;
}
