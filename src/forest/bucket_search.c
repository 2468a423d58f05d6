/*
 * Probing a forest's buckets, from the nearest mean on.
 *
 * No calibration says how many to visit: the rows that a guide was fitted to may be
 * unlike those filed under it. So a search goes on while buckets still add to its best
 * entries, and as far again. Where the guide tells nothing about the rows, the best
 * turn up all along the way, and the search ends as a sweep.
 */
#include "postgres.h"

#include "forest/area.h"
#include "forest/bucket_search.h"
#include "forest/buckets.h"
#include "snapshots/fitted.h"

/* The best entries that a search keeps track of. */
#define LEADERS 16

/* It goes this many times as far as the last bucket that added to them, and some more. */
#define PATIENCE 2.5
#define EXTRA_BUCKETS 2

/* Counts only entries that are wanted, and the buckets that hold some. */
typedef struct Progress
{
	double buckets;
	double entries;
} Progress;

typedef struct BucketSearch
{
	PfoSource source;
	PfoJournalSource *journal;
	PfoSharedIndex *shared;
	uint64 serial;
	uint32 entries;
	double *keys;	 /* of the means */
	PfoHeap waiting; /* buckets, by score */

	/* The source's rows count the members of the blocks that it has scanned. */
	uint32 *numbers;
	uint32 rows;
	uint32 room;

	double leaders[LEADERS]; /* their bounds, in rising order */
	Progress done;
	Progress fruitful; /* as of the last bucket that added to the leaders */
} BucketSearch;

static void
rank_buckets(PfoCursor *cursor, BucketSearch *own, const PfoForest *forest)
{
	const PfoEncoding *encoding = cursor->encoding;

	own->keys = palloc(forest->bucket_count * sizeof(double));
	for (uint32 bucket = 0; bucket < forest->bucket_count; bucket++)
	{
		PfoBlockWalk walk = pfo_block_walk(forest, bucket);
		double score;

		if (!walk.leaf)
			continue;
		score = own->keys[bucket] = pfo_query_key_of(
			&cursor->query.dense, pfo_bucket_centroid(forest, encoding, bucket),
			PFO_CENTROID_BITS);
		if (encoding->metric == PFO_IP)
			score -= pfo_ivf_node_discount(&encoding->codec,
										   pfo_forest_spreads(forest)[bucket]);
		pfo_heap_push(&own->waiting, (PfoHeapItem){.key = score, .number = bucket});
	}
}

/* True if a batch may hold one of the best entries so far. */
static bool
add_leaders(BucketSearch *own, const PfoBatch *batch)
{
	double *leaders = own->leaders;

	if (batch->least >= leaders[LEADERS - 1])
		return false;
	for (int i = 0; i < batch->room; i++)
	{
		double bound = batch->bounds[i];
		int place = LEADERS - 1;

		if (bound >= leaders[place] || bound < PFO_NO_BOUND)
			continue;
		for (; place > 0 && leaders[place - 1] > bound; place--)
			leaders[place] = leaders[place - 1];
		leaders[place] = bound;
	}
	return true;
}

/* Gives a block's members rows, and returns the first. */
static uint32
add_rows(BucketSearch *own, const PfoBlockWalk *walk)
{
	if (own->rows + walk->count > own->room)
	{
		own->room *= 2;
		own->numbers = repalloc(own->numbers, own->room * sizeof(uint32));
	}
	memcpy(own->numbers + own->rows, walk->block->numbers, walk->count * sizeof(uint32));
	own->rows += walk->count;
	return own->rows - walk->count;
}

/* A bit for each member of a block. */
static uint64
wanted_members(const BucketSearch *own, const PfoBlockWalk *walk)
{
	uint64 wanted = 0;

	if (!own->journal->passing)
		return PG_UINT64_MAX >> (64 - walk->count);
	for (int i = walk->count - 1; i >= 0; i--)
		wanted = 2 * wanted + pfo_journal_may_pass(own->journal, walk->block->numbers[i]);
	return wanted;
}

static void
visit_bucket(PfoCursor *cursor, BucketSearch *own, const PfoForest *forest, uint32 bucket)
{
	PfoBatchView view = {.room = PFO_FOREST_BLOCK,
						 .frame =
							 pfo_bucket_centroid(forest, cursor->encoding, bucket)->frame,
						 .centroid_key = own->keys[bucket],
						 .spread = pfo_forest_spreads(forest)[bucket]};
	bool fruitful = false;
	int found = 0;

	for (PfoBlockWalk walk = pfo_block_walk(forest, bucket);
		 pfo_block_next(&walk, own->entries);)
	{
		uint64 wanted = wanted_members(own, &walk);
		double *bounds;

		if (wanted == 0)
			continue;
		view.bytes = walk.block->batch;
		view.count = walk.count;
		bounds = pfo_pool_next_bounds(&cursor->coarse, walk.count);
		pfo_batch_bounds(&cursor->query.dense, &view, cursor->code_deviations, bounds);
		pfo_mask_bounds(bounds, walk.count, wanted);
		fruitful |= add_leaders(own, pfo_pool_add(&cursor->coarse, &own->source,
												  add_rows(own, &walk), walk.count, 0));
		found += pg_popcount64(wanted);
	}
	own->done.buckets += found > 0;
	own->done.entries += found;
	if (fruitful)
		own->fruitful = own->done;
	cursor->counters->buckets += found > 0;
	cursor->counters->excluded_buckets += found == 0 && own->journal->passing;
	cursor->counters->forest_entries += found;
}

static bool
wants_more(const PfoCursor *cursor, const BucketSearch *own)
{
	double growth = Max(cursor->depth / PFO_FIRST_DEPTH, 1);

	if (own->waiting.count == 0)
		return false;
	if (cursor->probes > 0)
		return own->done.buckets < cursor->probes * growth;
	growth *= PATIENCE * cursor->request->effort;
	return own->done.buckets < growth * own->fruitful.buckets + EXTRA_BUCKETS ||
		   own->done.entries < growth * own->fruitful.entries;
}

static void
visit_buckets(PfoCursor *cursor, BucketSearch *own, const PfoForest *forest, bool all)
{
	while (all ? own->waiting.count > 0 : wants_more(cursor, own))
		visit_bucket(cursor, own, forest, pfo_heap_pop(&own->waiting).number);
	own->source.floor = own->waiting.count > 0 ? PFO_KEY_FAR : INFINITY;
}

/* If the forest has gone meanwhile, the journal's pages have all that it had. */
static void
visit_later(PfoCursor *cursor, BucketSearch *own, bool all)
{
	PfoForest *forest;
	bool same;

	pfo_release_page(&cursor->held);
	forest = pfo_forest_lock(own->shared, false);
	same = forest && forest->serial == own->serial;
	if (same)
		visit_buckets(cursor, own, forest, all);
	if (forest)
		pfo_forest_unlock(own->shared);
	if (same)
		return;
	own->waiting.count = 0;
	own->source.floor = INFINITY;
	pfo_journal_source_read_probed(cursor, own->journal);
}

static void
deepen(PfoCursor *cursor, PfoSource *source)
{
	if (wants_more(cursor, (BucketSearch *) source))
		visit_later(cursor, (BucketSearch *) source, false);
}

static void
visit_the_rest(PfoCursor *cursor, PfoSource *source)
{
	visit_later(cursor, (BucketSearch *) source, true);
}

static double
refine_row(PfoCursor *cursor, PfoSource *source, uint32 row)
{
	BucketSearch *own = (BucketSearch *) source;
	PfoSource *journal = &own->journal->source;

	return journal->ops->refine(cursor, journal, own->numbers[row]);
}

static bool
locate_row(PfoCursor *cursor, PfoSource *source, uint32 row, ItemPointer tid)
{
	BucketSearch *own = (BucketSearch *) source;
	PfoSource *journal = &own->journal->source;

	return journal->ops->locate(cursor, journal, own->numbers[row], tid);
}

static const PfoSourceOps bucket_ops = {deepen, visit_the_rest, refine_row, locate_row};

void
pfo_bucket_search(PfoCursor *cursor, PfoJournalSource *journal, PfoSharedIndex *shared,
				  const PfoForest *forest, bool all)
{
	BucketSearch *own = palloc0(sizeof(BucketSearch));

	own->source = (PfoSource){&bucket_ops, PFO_JOURNAL_OWNER, INFINITY, false};
	own->journal = journal;
	own->shared = shared;
	own->serial = forest->serial;
	own->entries = journal->pages[journal->known].first;
	own->room = 32 * PFO_FOREST_BLOCK;
	own->numbers = palloc(own->room * sizeof(uint32));
	for (int i = 0; i < LEADERS; i++)
		own->leaders[i] = INFINITY;
	pfo_cursor_add(cursor, &own->source);
	rank_buckets(cursor, own, forest);
	visit_buckets(cursor, own, forest, all);
}
