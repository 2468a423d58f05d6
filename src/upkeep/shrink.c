/*
 * Whoever has a block number of this index in hand has a lock on the index too. So under
 * AccessExclusiveLock all that the cut does not name is free, and nobody will ask for it.
 * The exception is a worker, which lets go of its lock for an instant now and then. It
 * learns from the metapage's count of truncations that it must abandon its work.
 *
 * The lock is never waited for, since that would queue every query behind the wait.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "catalog/storage.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "core/assert.h"
#include "pages/locks.h"
#include "pages/test_points.h"
#include "upkeep/compaction.h"
#include "upkeep/layout.h"
#include "upkeep/shrink.h"

/* In pages. No file is shrunk for less. */
#define SPARE_LEAST 16

/*
 * How much is truncated between two looks for waiters. Each truncation also searches all
 * of shared_buffers, so the parts grow with that.
 */
#define BLOCKS_AT_ONCE ((BlockNumber) Max(NBuffers / 8, 8192))

bool
pfo_shrink_allowed(const PfoIndex *index)
{
	const char *setting = GetConfigOption("vacuum_truncate", true, false);
	bool allowed = !setting || strcmp(setting, "off") != 0;
	Oid table = index->rel->rd_index->indrelid;
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(table));
	ListCell *cell;
	Datum options;
	bool none;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", table);
	options = SysCacheGetAttr(RELOID, tuple, Anum_pg_class_reloptions, &none);
	foreach (cell, untransformRelOptions(none ? (Datum) 0 : options))
		if (strcmp(lfirst_node(DefElem, cell)->defname, "vacuum_truncate") == 0)
			parse_bool(defGetString(lfirst(cell)), &allowed);
	ReleaseSysCache(tuple);

	/* A worker would keep it, and so hold back VACUUM. */
	InvalidateCatalogSnapshot();
	return allowed;
}

/* The blocks in use, less the dead entries' share of each snapshot. */
static uint64
needed_blocks(const PfoMeta *meta, const PfoManifest *manifest)
{
	uint64 needed = pfo_pages_in_use(meta, manifest);

	for (uint32 i = 0; i < manifest->count; i++)
		needed -= (uint64) manifest->snapshots[i].pages * manifest->snapshots[i].dead /
				  manifest->snapshots[i].entries;
	return needed;
}

uint64
pfo_spare_blocks(const PfoIndex *index, const PfoMeta *meta, const PfoManifest *manifest)
{
	uint64 blocks = RelationGetNumberOfBlocks(index->rel);

	return blocks - Min(blocks, needed_blocks(meta, manifest));
}

static void
record(const PfoIndex *index, bool shrinking, int truncations)
{
	PfoMetaChange change = pfo_meta_change(index);

	change.meta->shrinking = shrinking;
	change.meta->truncations += truncations;
	pfo_meta_commit(&change);
}

bool
pfo_shrink_decide(const PfoIndex *index, bool allowed)
{
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);
	uint64 needed = needed_blocks(&meta, &manifest);

	/* Updates and a merge would soon take this much again. */
	uint64 room = needed / 2 + Min(needed, PFO_SHORT_COMPACTION_PAGES) + SPARE_LEAST;
	bool shrinking =
		allowed && (meta.shrinking || pfo_spare_blocks(index, &meta, &manifest) > room);

	if (shrinking != (meta.shrinking != 0))
		record(index, shrinking, 0);
	return shrinking;
}

/*
 * Takes the lock if the layout still holds. The journal may have grown meanwhile, and
 * *end then grows to take that in.
 */
static bool
try_lock(const PfoIndex *index, const PfoLayout *layout, BlockNumber *end, bool *stale)
{
	PfoMeta meta;

	if (!ConditionalLockRelation(index->rel, AccessExclusiveLock))
		return false;
	pfo_meta_read(index, &meta);
	*end = Max(layout->whole.end, meta.tail.block + 1);
	*stale = meta.edition != layout->meta.edition ||
			 meta.head.page != layout->meta.head.page ||
			 meta.centre.id != layout->meta.centre.id ||
			 meta.tail.page > layout->meta.tail.page + 1;
	if (*stale)
		UnlockRelation(index->rel, AccessExclusiveLock);
	return !*stale;
}

/* The caller holds AccessExclusiveLock. False if it stopped early for a waiter. */
static bool
truncate_to(const PfoIndex *index, BlockNumber end)
{
	BlockNumber size = RelationGetNumberOfBlocks(index->rel);

	PFO_ASSERT(CheckRelationLockedByMe(index->rel, AccessExclusiveLock, false));
	PFO_ASSERT(end > PFO_META_BLOCK);
	/* A standby must not wait for the WAL writer to send it the end of the lock. */
	ForceSyncCommit();
	record(index, true, 1);
	pfo_test_point("truncate-locked");
	while (size > end && !LockHasWaitersRelation(index->rel, AccessExclusiveLock))
	{
		size -= Min(size - end, BLOCKS_AT_ONCE);
		RelationTruncate(index->rel, size);
		pfo_test_point("truncate-made");
	}
	if (size <= end)
		record(index, false, 0);
	return size <= end;
}

bool
pfo_shrink_truncate(const PfoIndex *index)
{
	const PfoLayout *layout = NULL;
	bool stale = true;

	PFO_ASSERT(!IsInParallelMode());
	pfo_test_point("truncate-begun");
	for (int tries = 1;; tries++)
	{
		BlockNumber end;

		if (stale)
			layout = pfo_layout_read(index);
		stale = false;
		if (layout->whole.end >= RelationGetNumberOfBlocks(index->rel))
		{
			record(index, false, 0);
			return true;
		}
		if (try_lock(index, layout, &end, &stale))
		{
			bool done = truncate_to(index, end);

			UnlockRelation(index->rel, AccessExclusiveLock);
			return done;
		}
		if (!pfo_pause_for_lock(tries))
			return false;
	}
}
