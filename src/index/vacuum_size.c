/*
 * Scans, inserts, workers and caches all rely on an index keeping its size and its
 * centre. So those are forgotten under AccessExclusiveLock, which standbys replay, and
 * the index gets a new nonce. To every process it is then another index, as after a
 * TRUNCATE: cached encodings and forests no longer match, and a worker abandons its task.
 *
 * Entries for NULL have no size, and stay.
 */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lmgr.h"

#include "entries/encoding.h"
#include "index/vacuum_shrink.h"
#include "index/vacuum_size.h"
#include "pages/journal.h"
#include "pages/locks.h"
#include "pages/manifest.h"
#include "pages/options.h"
#include "pages/stream_writer.h"
#include "pages/test_points.h"
#include "snapshots/snapshot.h"
#include "upkeep/attempt.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"

/* A search for an entry that was made from a vector. */
typedef struct Census
{
	bool count_dead;
	bool found;
} Census;

static void
look_at_entry(const PfoEntry *entry, BlockNumber block, void *argument)
{
	Census *census = argument;

	census->found |= !entry || (entry->sketch_size != PFO_ENTRY_NULL &&
								(census->count_dead || !pfo_entry_dead(entry)));
}

/* The TIDs of a snapshot's vectors come before those of its NULLs. */
static bool
snapshot_may_hold_vector(const PfoIndex *index, const PfoStreamInfo *listed,
						 bool count_dead)
{
	PfoSnapshot *snapshot = pfo_snapshot_open(index, listed);
	PfoSectionReader *reader;
	ItemPointerData tid;
	uint32 vectors;

	if (!snapshot)
		return true;
	vectors = snapshot->header->ranked + snapshot->header->zeros;
	if (vectors > (count_dead ? 0 : listed->dead))
		return true;
	reader = pfo_section_reader(index, snapshot, PFO_ROWS_SECTION);
	for (uint32 row = 0; row < vectors; row++)
		if (!pfo_section_read(reader, &tid, sizeof(tid)) ||
			tid.ip_posid != InvalidOffsetNumber)
			return true;
	pfree(reader);
	return false;
}

/* Also true if a flush or a merge gets in the way. */
static bool
may_hold_vector(const PfoIndex *index, bool count_dead)
{
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);
	Census census = {count_dead};

	for (uint32 i = 0; i < manifest.count; i++)
		if (snapshot_may_hold_vector(index, &manifest.snapshots[i], count_dead))
			return true;
	return !pfo_journal_visit(index, meta.head, meta.tail.page + 1, look_at_entry,
							  &census) ||
		   census.found;
}

static void
clear_size(const PfoIndex *index)
{
	int sketch_bits = pfo_options(index).sketch_bits;
	uint64 nonce = pfo_new_nonce();
	const PfoStream *centre = NULL;
	PfoMetaChange change;
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	if (meta.centre.id != 0)
		centre = pfo_stream_open(index, &meta.centre);
	change = pfo_meta_change(index);
	change.meta->nonce = nonce;
	change.meta->dims = 0;
	change.meta->sketch_bits = sketch_bits;
	change.meta->centre = (PfoStreamInfo){0};
	pfo_meta_commit(&change);
	if (!centre)
		return;
	pfo_stream_offer(index, centre);
	pfo_offers_done(index);
}

/* It does nothing if a vector has come meanwhile, or others keep using the index. */
static void
forget_size(const PfoIndex *index, void *unused)
{
	pfo_test_point("resize-begun");
	for (int tries = 1; !ConditionalLockRelation(index->rel, AccessExclusiveLock);
		 tries++)
		if (!pfo_pause_for_lock(tries))
			return;

	/* A standby must not wait for the WAL writer to send it the end of the lock. */
	ForceSyncCommit();
	if (!may_hold_vector(index, true))
		clear_size(index);
	UnlockRelation(index->rel, AccessExclusiveLock);
}

void
pfo_vacuum_size(const PfoIndex *index, void *unused)
{
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	if (pfo_declared_dims(index) > 0 || meta.dims == 0 || may_hold_vector(index, false) ||
		!pfo_vacuum_may_truncate(index))
		return;

	/* Even a dead sketch is malformed under another size. */
	if (may_hold_vector(index, true))
	{
		pfo_flush_now(index);
		pfo_compact_fully(index);
	}
	pfo_attempt_at_commit(index, "freed of its size", forget_size);
}
