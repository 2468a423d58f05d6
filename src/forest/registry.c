/*
 * Attaching to the registry, and finding an index's shared state in it.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/shmem.h"

#include "core/assert.h"
#include "forest/registry.h"
#include "types/compat.h"

/* A library with another layout of shared memory must use another name. */
#define REGISTRY_NAME "pfo registry 2"

/* The table is a set-associative cache: an index can be in this many places in a row. */
#define WAYS 8

int pfo_max_workers = 2;
int pfo_cache_kilobytes = 16 * 1024;

static PfoRegistry *registry;
static bool refused;

static void
initialise(PfoRegistry *fresh)
{
	memset(fresh, 0, sizeof(PfoRegistry));
	fresh->tranche = LWLockNewTrancheId();
	LWLockInitialize(&fresh->lock, fresh->tranche);
	LWLockInitialize(&fresh->memory_lock, fresh->tranche);
	pg_atomic_init_u32(&fresh->area, DSM_HANDLE_INVALID);
	for (int i = 0; i < PFO_SHARED_INDEXES; i++)
	{
		LWLockInitialize(&fresh->indexes[i].forest_lock, fresh->tranche);
		pg_atomic_init_u64(&fresh->indexes[i].used_at, 0);
	}
}

static void
attach(void)
{
	MemoryContext caller = CurrentMemoryContext;
	uint32 holdoff;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	holdoff = InterruptHoldoffCount;
	PG_TRY();
	{
		bool found;

		registry = ShmemInitStruct(REGISTRY_NAME, sizeof(PfoRegistry), &found);
		if (!found)
			initialise(registry);
		LWLockRegisterTranche(registry->tranche, "pfo");
	}
	PG_CATCH();
	{
		/* ShmemInitStruct() tidies up before it fails, and backends can do without. */
		if (geterrcode() != ERRCODE_OUT_OF_MEMORY)
			PG_RE_THROW();
		MemoryContextSwitchTo(caller);
		FlushErrorState();
		InterruptHoldoffCount = holdoff;
		refused = true;
	}
	PG_END_TRY();
	LWLockRelease(AddinShmemInitLock);
	if (refused)
		ereport(
			LOG,
			errmsg("pfo runs without workers: the server has no shared memory to spare"));
}

PfoRegistry *
pfo_registry(void)
{
	if (!registry && !refused)
		attach();
	return registry;
}

bool
pfo_registry_none_locked(void)
{
	for (int i = 0; i < PFO_SHARED_INDEXES; i++)
		if (LWLockHeldByMe(&registry->indexes[i].forest_lock))
			return false;
	return !LWLockHeldByMe(&registry->lock) && !LWLockHeldByMe(&registry->memory_lock);
}

void
pfo_registry_lock(void)
{
	PFO_ASSERT(registry && pfo_registry_none_locked());
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
}

static PfoSharedIndex *
shared_index_at(const PfoIdentity *identity, int way)
{
	return &registry->indexes[(identity->nonce + identity->database + way) %
							  PFO_SHARED_INDEXES];
}

PfoSharedIndex *
pfo_shared_index_find(const PfoIdentity *identity)
{
	for (int way = 0; pfo_registry() && way < WAYS; way++)
		if (pfo_same_identity(&shared_index_at(identity, way)->request.identity,
							  identity))
			return shared_index_at(identity, way);
	return NULL;
}

static uint64
last_use(PfoSharedIndex *shared)
{
	return Max((uint64) shared->wanted_at, pg_atomic_read_u64(&shared->used_at));
}

PfoSharedIndex *
pfo_shared_index_claim(const PfoRequest *request)
{
	PfoSharedIndex *shared = pfo_shared_index_find(&request->identity);

	PFO_ASSERT(LWLockHeldByMeInMode(&registry->lock, LW_EXCLUSIVE));
	if (!shared)
	{
		shared = shared_index_at(&request->identity, 0);
		for (int way = 1; way < WAYS; way++)
			if (last_use(shared_index_at(&request->identity, way)) < last_use(shared))
				shared = shared_index_at(&request->identity, way);
		shared->wanted = shared->needs_revisit = false;
		shared->work_after = shared->forest_after = shared->budget_since = 0;
		shared->merge_time_per_page = 0;
		shared->shrink_after = shared->shrink_tries = 0;
	}
	shared->request = *request;
	return shared;
}

bool
pfo_index_is_shared(const PfoIndex *index)
{
	Relation rel = index->rel;

	return !RelationUsesLocalBuffers(rel) &&
		   rel->rd_createSubid == InvalidSubTransactionId && !PFO_FILE_IS_NEW(rel) &&
		   !RecoveryInProgress();
}
