/*
 * Actors. A worker claims some, reads each journal page once for all of them,
 * and lets go. It may be stopped between any two steps: applying part of a page
 * twice at worst repeats leaves, which readers tolerate.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/timestamp.h"

#include "core/assert.h"
#include "core/fit.h"
#include "forest/actors.h"
#include "forest/area.h"
#include "forest/buckets.h"
#include "pages/journal.h"
#include "pages/options.h"
#include "pages/test_points.h"

#define ACTORS_MAX (1 << PFO_MAX_PARTITION_BITS)

/* The capacity of an index's first forest. It grows fourfold from there. */
#define ENTRIES_FIRST 1024

/* The claim that this worker holds. */
static struct
{
	PfoSharedIndex *shared;
	uint64 serial;
	bool held[ACTORS_MAX];
} claim;

/* NULL if the claimed forest has been replaced or evicted. */
static PfoForest *
lock_claimed(void)
{
	PfoForest *forest = pfo_forest_lock(claim.shared, true);

	if (!forest || forest->serial == claim.serial)
		return forest;
	pfo_forest_unlock(claim.shared);
	return NULL;
}

void
pfo_actors_release(void)
{
	PfoForest *forest = claim.shared ? lock_claimed() : NULL;

	if (forest)
	{
		pg_memory_barrier();
		for (int i = 0; i < forest->actor_count; i++)
			if (claim.held[i])
				pg_atomic_write_u32(&forest->actors[i].pid, 0);
		pfo_forest_unlock(claim.shared);
	}
	claim.shared = NULL;
}

/* Claims a share of the actors that are behind, and returns the first page they need. */
static uint32
claim_actors(PfoSharedIndex *shared, PfoForest *forest, uint32 pages, int sharers)
{
	int wanted = (forest->actor_count + sharers - 1) / sharers;
	uint32 first = pages;

	PFO_ASSERT(LWLockHeldByMe(&shared->forest_lock));
	PFO_ASSERT(claim.shared == NULL && sharers >= 1);
	memset(&claim, 0, sizeof(claim));
	claim.shared = shared;
	claim.serial = forest->serial;
	for (int i = 0; i < forest->actor_count && wanted > 0; i++)
	{
		PfoActor *actor = &forest->actors[i];
		uint32 nobody = 0;

		claim.held[i] = pg_atomic_read_u32(&actor->pages) < pages &&
						pg_atomic_compare_exchange_u32(&actor->pid, &nobody, MyProcPid);
		if (!claim.held[i])
			continue;
		first = Min(first, pg_atomic_read_u32(&actor->pages));
		wanted--;
	}
	return first;
}

/*
 * These insert a ranked entry, and return false if there is no room. "leaves" counts the
 * new leaves of each actor that this worker runs on this page, and has -1 for the others.
 */

static bool
insert_by_centroid(PfoForest *forest, const PfoEncoding *encoding, const PfoEntry *entry,
				   uint32 number, int *leaves)
{
	uint32 bucket = pfo_bucket_for(forest, encoding, entry);
	int *own = &leaves[pfo_bucket_partition(forest, bucket)];

	if (*own < 0)
		return true;
	++*own;
	return pfo_bucket_add(forest, encoding, bucket, entry, number);
}

static bool
insert_by_hash(PfoForest *forest, const PfoEncoding *encoding, const PfoEntry *entry,
			   uint32 number, int *leaves)
{
	PfoPostingKey posting_keys[PFO_MAX_TABLES];
	int count = encoding->family->posting_keys(encoding, entry, posting_keys);
	uint32 batch = number / PFO_BATCH_MAX;

	if (leaves[0] >= 0 && !encoding->sparse)
		pfo_forest_code(encoding, entry, NULL,
						pfo_forest_batch(forest, encoding->codec.padded, batch),
						PFO_BATCH_MAX, (int) (number % PFO_BATCH_MAX),
						&pfo_forest_spreads(forest)[batch]);
	else if (leaves[0] >= 0 && count > 0)
		pfo_forest_scales(forest)[number] = posting_keys[0].weight;
	for (int i = 0; i < count; i++)
	{
		uint64 partition = posting_keys[i].address >> encoding->shape.key_bits;
		float share = posting_keys[0].weight > 0
						  ? posting_keys[i].weight / posting_keys[0].weight
						  : 0;

		if (leaves[partition] < 0)
			continue;
		if (!pfo_trees_insert(pfo_forest_trees(forest), posting_keys[i].table,
							  posting_keys[i].address,
							  number << PFO_LEAF_WEIGHT_BITS |
								  (uint32) ceilf(Min(share, 1) * PFO_LEAF_WEIGHT_MAX)))
			return false;
		leaves[partition]++;
	}
	return true;
}

static bool
apply_entry(PfoForest *forest, const PfoEncoding *encoding, const PfoEntry *entry,
			uint32 number, int *leaves)
{
	PFO_ASSERT(number < forest->room.entries);
	if (leaves[0] >= 0)
		pfo_digests_write(pfo_forest_digests(forest), number, entry);
	if (!pfo_entry_ranked(entry))
		forest->has_unranked = pfo_forest_unranked(forest)[number] = true;
	else if (!(forest->bucket_count > 0 ? insert_by_centroid : insert_by_hash)(
				 forest, encoding, entry, number, leaves))
		return false;
	pfo_test_point("apply-entry");
	return true;
}

/* False if the forest is full. */
static bool
apply_page(PfoForest *forest, const PfoEncoding *encoding, PfoJournalReader *reader,
		   uint32 page)
{
	PfoJournalPage *pages = pfo_forest_pages(forest);
	uint32 first = pages[page].first;
	int leaves[ACTORS_MAX] = {0};

	PFO_ASSERT(LWLockHeldByMe(&claim.shared->forest_lock) &&
			   forest->serial == claim.serial);
	if (page >= forest->room.pages || first + reader->count > forest->room.entries)
		return false;
	for (int i = 0; i < forest->actor_count; i++)
		if (!claim.held[i] || pg_atomic_read_u32(&forest->actors[i].pages) != page)
			leaves[i] = -1;
	for (int i = 0; i < reader->count; i++)
		if (!apply_entry(forest, encoding, pfo_page_entry(reader->copy.data, i),
						 first + i, leaves))
			return false;
	pages[page + 1] = (PfoJournalPage){reader->next.block, first + reader->count};
	pg_write_barrier();
	for (int i = 0; i < forest->actor_count; i++)
		if (leaves[i] >= 0)
		{
			forest->actors[i].leaves += leaves[i];
			pg_atomic_write_u32(&forest->actors[i].pages, page + 1);
		}
	return true;
}

static void
apply_pages(const PfoIndex *index, const PfoEncoding *encoding, const PfoMeta *meta,
			PfoJournalMark from)
{
	PfoJournalReader reader;
	bool more = true;

	pfo_test_point("apply-claimed");
	for (reader.next = from;
		 more && reader.next.page < meta->tail.page && pfo_journal_read(index, &reader);)
	{
		PfoForest *forest;

		for (int i = 0; i < reader.count; i++)
			pfo_entry_check(index, encoding, pfo_page_entry(reader.copy.data, i),
							reader.mark.block);
		forest = lock_claimed();
		if (!forest)
			return;
		more = apply_page(forest, encoding, &reader, reader.mark.page - meta->head.page);
		if (!more)
			forest->full = true;
		pfo_forest_unlock(claim.shared);
		pfo_test_point("apply-page");
		pfo_poll();
	}
}

/*
 * As many buckets as a flush of a full forest will make. Entries of over a kilobyte are
 * flushed before there are flush_rows of them.
 */
static uint32
buckets_for(const PfoIndex *index, const PfoEncoding *encoding, uint32 entries)
{
	uint64 flushed =
		(uint64) pfo_options(index).flush_rows * 1024 / Max(encoding->sketch_size, 1024);

	return Min(Min(flushed, 2 * (uint64) entries) / PFO_BUCKET_TARGET + 1,
			   1 << PFO_FOREST_BUCKET_BITS);
}

/*
 * Room for the journal to grow, up to half as much again as a flush would take.
 * It is never less than a forest had before: a busy index will need it again.
 */
static PfoForestCapacity
choose_capacity(const PfoIndex *index, const PfoEncoding *encoding, const PfoMeta *meta,
				uint32 entries_before)
{
	bool fitted = meta->kind == PFO_FITTED;
	uint64 backlog = meta->tail.position - meta->head.position;
	uint64 pages = meta->tail.page - meta->head.page;
	uint64 most = (uint64) pfo_options(index).flush_rows * 3 / 2;
	uint64 entries = Max(ENTRIES_FIRST, entries_before);
	uint64 posting_keys = encoding->shape.tables;
	PfoForestCapacity room;

	while (entries < 2 * backlog && entries < most)
		entries *= 4;
	entries = Min(entries, Max(most, ENTRIES_FIRST));

	/* Most rows have fewer than L terms. */
	if (encoding->sparse && backlog > 0)
		posting_keys =
			Min(posting_keys,
				pg_nextpower2_64(pages * BLCKSZ / sizeof(PfoSparseItem) / backlog + 1));
	for (;; entries /= 2)
	{
		room.entries = TYPEALIGN(PFO_BATCH_MAX, entries);
		room.pages = room.entries;
		room.buckets = fitted ? buckets_for(index, encoding, room.entries) : 0;
		room.leaves =
			fitted ? pfo_forest_block_capacity(room) : room.entries * posting_keys;
		if (pfo_forest_size(encoding, room) <= pfo_forest_bytes_max())
			return room;
		if (entries < PFO_BATCH_MAX)
			return (PfoForestCapacity){0};
	}
}

typedef enum Progress
{
	PROGRESS_AGAIN,
	PROGRESS_DONE,
	PROGRESS_NO_ROOM
} Progress;

/*
 * Replaces a forest that is missing, full or out of date. Unless "forest" is NULL the
 * caller has locked it, and this unlocks it.
 */
static Progress
renew(const PfoIndex *index, PfoSharedIndex *shared, const PfoForest *forest,
	  const PfoEncoding *encoding, const PfoMeta *meta)
{
	PfoIdentity identity = pfo_identity(index, meta);
	bool ours = forest && pfo_same_identity(&forest->identity, &identity);
	bool current = ours && pfo_forest_serves(forest, &identity, meta);
	bool newer =
		ours && (forest->head > meta->head.page || forest->centre > meta->centre.id);
	PfoForestCapacity before = ours ? forest->room : (PfoForestCapacity){0};
	uint64 serial = forest ? forest->serial : 0;
	PfoForestCapacity room;
	PfoCentroids centroids = {0};

	if (forest)
		pfo_forest_unlock(shared);
	if (newer)
		return PROGRESS_DONE;
	room = choose_capacity(index, encoding, meta, before.entries);
	if (room.entries == 0 ||
		(current && room.entries <= before.entries && room.leaves <= before.leaves))
		return PROGRESS_NO_ROOM;
	if (room.buckets > 0)
	{
		centroids = pfo_centroids_choose(index, encoding, meta, room.buckets);
		if (centroids.count == 0)
			return PROGRESS_NO_ROOM;
	}
	return pfo_forest_replace(shared, serial, encoding, room, &centroids, &identity, meta)
			   ? PROGRESS_AGAIN
			   : PROGRESS_NO_ROOM;
}

/* Runs one share of the actors up to the cut's tail, or else renews the forest. */
static Progress
advance(const PfoIndex *index, PfoSharedIndex *shared, int sharers,
		const PfoEncoding *encoding, const PfoMeta *meta)
{
	PfoIdentity identity = pfo_identity(index, meta);
	uint32 pages = meta->tail.page - meta->head.page;
	PfoForest *forest = pfo_forest_lock(shared, true);
	uint32 first;
	PfoJournalPage start;

	if (!forest || forest->full || !pfo_forest_serves(forest, &identity, meta))
		return renew(index, shared, forest, encoding, meta);
	pg_atomic_write_u64(&shared->used_at, GetCurrentTimestamp());
	first = claim_actors(shared, forest, pages, sharers);
	start = pfo_forest_pages(forest)[first < pages ? first : 0];
	pfo_forest_unlock(shared);
	if (first < pages)
		apply_pages(index, encoding, meta,
					(PfoJournalMark){meta->head.page + first,
									 meta->head.position + start.first, start.block, 0});
	pfo_actors_release();
	return first < pages ? PROGRESS_AGAIN : PROGRESS_DONE;
}

bool
pfo_actors_run(const PfoIndex *index, PfoSharedIndex *shared, int sharers)
{
	Progress outcome = PROGRESS_AGAIN;
	const PfoEncoding *encoding;
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	if (meta.dims == 0 || meta.tail.page == meta.head.page)
		return true;
	encoding = pfo_encoding(index, &meta);
	if (pfo_has_no_codes(encoding))
		return true;

	/* Enough to make a forest, outgrow it, and take each share of the actors in turn. */
	for (int rounds = 0; outcome == PROGRESS_AGAIN && rounds < 4 + sharers; rounds++)
		outcome = advance(index, shared, sharers, encoding, &meta);
	return outcome != PROGRESS_NO_ROOM;
}
