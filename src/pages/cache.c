/*
 * A per-process cache with a limit on its bytes, least recently used out first.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "core/assert.h"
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
	bool in_cut; /* the latest scan of its index used it */
	void *object;
} Cached;

static HTAB *table;
static dlist_head by_recency = DLIST_STATIC_INIT(by_recency);
static size_t total_bytes;
static bool has_grown;

static void
unpin(void *cached)
{
	PFO_ASSERT(((Cached *) cached)->pins > 0);
	((Cached *) cached)->pins--;
}

static bool
is_of(const Cached *cached, const PfoIdentity *identity)
{
	return memcmp(&cached->key.identity, identity, sizeof(PfoIdentity)) == 0;
}

static void
drop(Cached *cached)
{
	PFO_ASSERT(cached->pins == 0 && cached->bytes <= total_bytes);
	total_bytes -= cached->bytes;
	dlist_delete(&cached->recency);
	MemoryContextDelete(cached->context);
	hash_search(table, &cached->key, HASH_REMOVE, NULL);
}

/* Drops what this index no longer lists, then the oldest while over the limit. */
static void
trim(const CacheKey *key, const PfoMeta *meta)
{
	dlist_mutable_iter iter;

	dlist_foreach_modify (iter, &by_recency)
	{
		Cached *cached = dlist_container(Cached, recency, iter.cur);
		bool own = is_of(cached, &key->identity);

		if (cached->pins == 0 &&
			((own && !pfo_meta_may_list(meta, cached->key.id)) ||
			 (total_bytes > CACHE_BYTES && !(own && cached->in_cut))))
			drop(cached);
	}
}

void
pfo_cache_keep_cut(const PfoIndex *index, const PfoMeta *meta)
{
	PfoIdentity identity = pfo_identity(index, meta);
	dlist_mutable_iter iter;

	if (!has_grown)
		return;
	has_grown = false;
	dlist_foreach_modify (iter, &by_recency)
	{
		Cached *cached = dlist_container(Cached, recency, iter.cur);

		if (is_of(cached, &identity) && cached->pins == 0)
			drop(cached);
		else if (is_of(cached, &identity))
			cached->in_cut = true;
	}
}

static Cached *
load(const PfoIndex *index, const PfoMeta *meta, const PfoStreamInfo *listed,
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
	cached->in_cut = false;
	has_grown = true;
	cached->object = object;
	total_bytes += cached->bytes;
	return cached;
}

void *
pfo_cache_get(const PfoIndex *index, const PfoMeta *meta, const PfoStreamInfo *listed,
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
