/*
 * A per-process cache with a limit on its bytes, least recently used out first.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "pages/cache.h"
#include "pages/meta.h"

#define CACHE_BYTES ((size_t) 16 * 1024 * 1024)

typedef struct CacheKey
{
	PfoIdentity identity;
	uint64 id;
} CacheKey;

typedef struct Cached
{
	CacheKey key;
	dlist_node recency;
	MemoryContext context;
	size_t bytes;
	int pins;
	void *object;
} Cached;

static HTAB *table;
static dlist_head by_recency = DLIST_STATIC_INIT(by_recency);
static size_t total_bytes;

static void
unpin(void *cached)
{
	((Cached *) cached)->pins--;
}

/* Drops what this index no longer lists, then the oldest while over the limit. */
static void
trim(const CacheKey *key, const PfoMeta *meta)
{
	dlist_mutable_iter iter;

	dlist_foreach_modify (iter, &by_recency)
	{
		Cached *cached = dlist_container(Cached, recency, iter.cur);
		bool outdated =
			memcmp(&cached->key.identity, &key->identity, sizeof(PfoIdentity)) == 0 &&
			!pfo_meta_may_list(meta, cached->key.id);

		if (cached->pins > 0 || (!outdated && total_bytes <= CACHE_BYTES))
			continue;
		total_bytes -= cached->bytes;
		dlist_delete(&cached->recency);
		MemoryContextDelete(cached->context);
		hash_search(table, &cached->key, HASH_REMOVE, NULL);
	}
}

static Cached *
load(const PfoIndex *index, const PfoMeta *meta, const PfoListed *listed,
	 const CacheKey *key, PfoLoader loader)
{
	/* It is the caller's child until it is whole, so that an error frees it. */
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo cache", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	void *object = loader(index, meta, listed);
	Cached *cached;

	MemoryContextSwitchTo(caller);
	if (!object)
		return NULL;
	trim(key, meta);
	cached = hash_search(table, key, HASH_ENTER, NULL);
	MemoryContextSetParent(context, TopMemoryContext);
	cached->context = context;
	cached->bytes = MemoryContextMemAllocated(context, true);
	cached->pins = 0;
	cached->object = object;
	total_bytes += cached->bytes;
	return cached;
}

void *
pfo_cache_get(const PfoIndex *index, const PfoMeta *meta, const PfoListed *listed,
			  PfoLoader loader)
{
	CacheKey key = {pfo_identity(index, meta), listed->id};
	MemoryContextCallback *pin = palloc(sizeof(MemoryContextCallback));
	Cached *cached;

	if (!table)
	{
		HASHCTL control = {.keysize = sizeof(CacheKey), .entrysize = sizeof(Cached)};

		table = hash_create("pfo cache", 64, &control, HASH_ELEM | HASH_BLOBS);
	}
	cached = hash_search(table, &key, HASH_FIND, NULL);
	if (cached)
		dlist_delete(&cached->recency);
	else
		cached = load(index, meta, listed, &key, loader);
	if (!cached)
		return NULL;
	dlist_push_tail(&by_recency, &cached->recency);
	cached->pins++;
	pin->func = unpin;
	pin->arg = cached;
	MemoryContextRegisterResetCallback(CurrentMemoryContext, pin);
	return cached->object;
}
