/*
 * Allocating, finding and evicting forests.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/timestamp.h"

#include "core/assert.h"
#include "forest/area.h"
#include "pages/test_points.h"

/* The size of the area's first segment. */
#define FIRST_SEGMENT ((size_t) 1024 * 1024)

/* A forest in use is not evicted for another: they would only take turns. */
#define IN_USE_FOR (2 * USECS_PER_SEC)
#define FORGOTTEN_AFTER (600 * USECS_PER_SEC)

/*
 * The segments of a lost area keep their places in a table that parallel queries need
 * too, so it is replaced only so often.
 */
#define AREAS_MAX 8

#define NO_AREA DSM_HANDLE_INVALID

static dsa_area *area;
static dsa_handle refused = NO_AREA;

static size_t
cap(void)
{
	size_t bytes = (size_t) pfo_cache_kilobytes * 1024;

	return bytes < FIRST_SEGMENT ? 0 : bytes;
}

/* What a segment can hold besides its own bookkeeping. */
static size_t
usable(size_t segment)
{
	return segment - segment / 32;
}

size_t
pfo_forest_bytes_max(void)
{
	/* A forest that outgrows the first segment needs one of its own beside it. */
	return cap() < 2 * FIRST_SEGMENT ? cap() / 2 : usable(cap() - FIRST_SEGMENT);
}

/* These three map the area into this process, which holds an LWLock. */

static void
adopt(dsa_area *mapped)
{
	dsa_area *lost = area;

	dsa_pin_mapping(mapped);
	area = mapped;
	if (lost)
		dsa_detach(lost);
}

/* Segments that were removed, as by systemd's RemoveIPC, are lost to every newcomer. */
static void
refuse(dsa_handle handle, const ErrorData *cause)
{
	refused = handle;
	if (cause->sqlerrcode == ERRCODE_UNDEFINED_FILE)
		pg_atomic_compare_exchange_u32(&pfo_registry()->area, &handle, NO_AREA);
	ereport(LOG, errmsg("pfo cannot use its shared memory, and reads journals instead"),
			errdetail_internal("%s", cause->message), errhidestmt(true));
}

/*
 * Maps the area, and the segment that a pointer is in. False if there is no area, or it
 * cannot be mapped. The server keeps a segment that failed half attached, so a process
 * tries each area only once.
 */
static bool
map_area(dsa_pointer pointer)
{
	dsa_handle handle = pg_atomic_read_u32(&pfo_registry()->area);
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	uint32 holdoff = InterruptHoldoffCount;

	PFO_ASSERT(InterruptHoldoffCount > 0);
	if (handle == NO_AREA || handle == refused)
		return false;
	MemoryContextSwitchTo(TopMemoryContext);
	CurrentResourceOwner = NULL;
	PG_TRY();
	{
		if (!area || dsa_get_handle(area) != handle)
			adopt(dsa_attach(handle));
		(void) dsa_get_address(area, pointer);
	}
	PG_CATCH();
	{
		ErrorData *cause;

		MemoryContextSwitchTo(caller);
		cause = CopyErrorData();
		FlushErrorState();
		InterruptHoldoffCount = holdoff;
		refuse(handle, cause);
		FreeErrorData(cause);
	}
	PG_END_TRY();
	CurrentResourceOwner = owner;
	MemoryContextSwitchTo(caller);
	return handle != refused;
}

PfoForest *
pfo_forest_lock(PfoSharedIndex *shared, bool wait)
{
	PFO_ASSERT(!LWLockHeldByMe(&pfo_registry()->lock));
	PFO_ASSERT(!wait || !LWLockHeldByMe(&shared->forest_lock));
	if (wait)
		LWLockAcquire(&shared->forest_lock, LW_SHARED);
	else if (!LWLockConditionalAcquire(&shared->forest_lock, LW_SHARED))
		return NULL;
	if (DsaPointerIsValid(shared->forest) && map_area(shared->forest))
		return dsa_get_address(area, shared->forest);
	pfo_forest_unlock(shared);
	return NULL;
}

PfoForest *
pfo_forest_lock_for(const PfoIndex *index, const PfoMeta *meta, PfoSharedIndex **shared)
{
	PfoIdentity identity = pfo_identity(index, meta);
	PfoForest *forest;

	*shared =
		cap() > 0 && pfo_index_is_shared(index) ? pfo_shared_index_find(&identity) : NULL;
	forest = *shared ? pfo_forest_lock(*shared, false) : NULL;
	if (!forest || pfo_forest_serves(forest, &identity, meta))
		return forest;
	pfo_forest_unlock(*shared);
	return NULL;
}

void
pfo_forest_unlock(PfoSharedIndex *shared)
{
	PFO_ASSERT(LWLockHeldByMeInMode(&shared->forest_lock, LW_SHARED));
	LWLockRelease(&shared->forest_lock);
}

/* These all run under memory_lock. */

static dsa_pointer
unlink_forest(PfoSharedIndex *shared)
{
	dsa_pointer forest;

	PFO_ASSERT(LWLockHeldByMe(&pfo_registry()->memory_lock));
	PFO_ASSERT(!LWLockHeldByMe(&shared->forest_lock));
	LWLockAcquire(&shared->forest_lock, LW_EXCLUSIVE);
	forest = shared->forest;
	shared->forest = InvalidDsaPointer;
	shared->forest_bytes = 0;
	LWLockRelease(&shared->forest_lock);
	return forest;
}

static void
evict(PfoSharedIndex *shared)
{
	dsa_pointer forest = unlink_forest(shared);

	if (DsaPointerIsValid(forest))
		dsa_free(area, forest);
}

/* Nothing points into a lost area by the time that the next is announced. */
static bool
map_or_create_area(void)
{
	PfoRegistry *registry = pfo_registry();
	MemoryContext caller;

	PFO_ASSERT(LWLockHeldByMe(&registry->memory_lock));
	if (map_area(InvalidDsaPointer))
		return true;
	if (pg_atomic_read_u32(&registry->area) != NO_AREA ||
		registry->areas_made == AREAS_MAX)
		return false;
	for (int i = 0; i < PFO_SHARED_INDEXES; i++)
		unlink_forest(&registry->indexes[i]);
	caller = MemoryContextSwitchTo(TopMemoryContext);
	adopt(dsa_create(registry->tranche));
	dsa_pin(area);
	MemoryContextSwitchTo(caller);
	registry->areas_made++;
	registry->area_limit = 0;
	pg_atomic_write_u32(&registry->area, dsa_get_handle(area));
	return true;
}

/* Evicts the forest that was used longest ago, if that was before a time. */
static bool
evict_oldest(TimestampTz before)
{
	PfoSharedIndex *oldest = NULL;

	for (int i = 0; i < PFO_SHARED_INDEXES; i++)
	{
		PfoSharedIndex *shared = &pfo_registry()->indexes[i];
		TimestampTz used_at = (TimestampTz) pg_atomic_read_u64(&shared->used_at);

		if (shared->forest_bytes > 0 && used_at < before)
		{
			oldest = shared;
			before = used_at;
		}
	}
	if (oldest)
		evict(oldest);
	return oldest != NULL;
}

/* Evicts until that many more bytes fit. A forest in use yields only to a lowered cap. */
static bool
keep_to_cap(size_t coming)
{
	size_t total;

	PFO_ASSERT(LWLockHeldByMe(&pfo_registry()->memory_lock));
	do
	{
		total = 0;
		for (int i = 0; i < PFO_SHARED_INDEXES; i++)
			total += pfo_registry()->indexes[i].forest_bytes;
	} while (total + coming > cap() &&
			 evict_oldest(total > cap() ? DT_NOEND : GetCurrentTimestamp() - IN_USE_FOR));
	return total + coming <= cap();
}

/*
 * An area never gives back the segment of a large object, so segments that were
 * sized for earlier forests would use up the cap. It therefore grows in one step,
 * by all that the cap has left. False if it has been tried before.
 */
static bool
grow_to_cap(void)
{
	PfoRegistry *registry = pfo_registry();
	size_t before = Max(registry->area_limit, FIRST_SEGMENT);
	dsa_pointer all;

	if (before >= cap())
		return false;

	/* If /dev/shm has too little this fails, and smaller segments follow as needed. */
	registry->area_limit = cap();
	dsa_set_size_limit(area, cap());
	all = dsa_allocate_extended(area, usable(cap() - before),
								DSA_ALLOC_HUGE | DSA_ALLOC_NO_OOM);
	if (DsaPointerIsValid(all))
		dsa_free(area, all);
	return true;
}

static dsa_pointer
allocate(size_t bytes)
{
	dsa_pointer memory;

	if (!keep_to_cap(bytes))
		return InvalidDsaPointer;
	dsa_set_size_limit(area, Max(pfo_registry()->area_limit, FIRST_SEGMENT));
	do
		memory = dsa_allocate_extended(area, bytes, DSA_ALLOC_HUGE | DSA_ALLOC_NO_OOM);
	while (!DsaPointerIsValid(memory) &&
		   (grow_to_cap() || evict_oldest(GetCurrentTimestamp() - IN_USE_FOR)));
	return memory;
}

bool
pfo_forest_replace(PfoSharedIndex *shared, uint64 serial, const PfoEncoding *encoding,
				   PfoForestCapacity room, const PfoCentroids *centroids,
				   const PfoIdentity *identity, const PfoMeta *meta)
{
	PfoRegistry *registry = pfo_registry();
	size_t bytes = pfo_forest_size(encoding, room);
	dsa_pointer memory;
	PfoForest *forest;
	bool overtaken;

	PFO_ASSERT(MyBackendType == B_BG_WORKER && pfo_registry_none_locked());
	pfo_test_point("forest-allocate");
	LWLockAcquire(&registry->memory_lock, LW_EXCLUSIVE);
	forest = pfo_forest_lock(shared, true);
	if (forest)
		pfo_forest_unlock(shared);
	overtaken = forest && forest->serial != serial;
	if (overtaken || !map_or_create_area())
	{
		LWLockRelease(&registry->memory_lock);
		return overtaken;
	}

	/* Reusing the block spares every reader the mapping of a new segment. */
	memory = shared->forest;
	if (shared->forest_bytes != bytes)
	{
		evict(shared);
		memory = allocate(bytes);
	}
	if (DsaPointerIsValid(memory))
	{
		forest = dsa_get_address(area, memory);
		LWLockAcquire(&shared->forest_lock, LW_EXCLUSIVE);
		pfo_forest_init(forest, encoding, room, centroids, identity, meta);
		forest->serial = ++registry->forests_made;
		shared->forest = memory;
		shared->forest_bytes = bytes;
		pg_atomic_write_u64(&shared->used_at, GetCurrentTimestamp());
		LWLockRelease(&shared->forest_lock);
	}
	LWLockRelease(&registry->memory_lock);
	return DsaPointerIsValid(memory);
}

void
pfo_area_trim(void)
{
	PfoRegistry *registry = pfo_registry();

	PFO_ASSERT(pfo_registry_none_locked());
	LWLockAcquire(&registry->memory_lock, LW_EXCLUSIVE);
	if (map_area(InvalidDsaPointer))
	{
		keep_to_cap(0);
		while (evict_oldest(GetCurrentTimestamp() - FORGOTTEN_AFTER))
			continue;
	}
	LWLockRelease(&registry->memory_lock);
}
