/*
 * Searches fitted snapshots.
 *
 * Each level of a directory is ranked just as entries are: 1-bit codes bound all
 * the members of an opened node, and the promising ones are refined from their
 * sketches. A level keeps several nodes open ahead of what it has given out. The
 * buckets of all snapshots then meet in one queue, with one budget.
 */
#include "postgres.h"

#include "search/difficulty.h"
#include "search/snapshot_source.h"
#include "snapshots/fitted.h"

/* Nodes opened before a level gives out its first member; then one for every two. */
#define OPEN_AHEAD 4

/* The order of buckets need not be exact, so their bounds can be tight. */
#define DIRECTORY_DEVIATIONS 0.2

/*
 * Next to the largest snapshot's probes, how much of its own each other one adds. It
 * adds a few in any case, as its buckets can rank ahead of one that holds all the
 * answers.
 */
#define LESSER_SHARE 0.35
#define LESSER_PROBES 2

/* Calibration learns nothing from ties, and has to stay within its memory. */
#define TIES_WHEN_CALIBRATING 2048

#define VISITS_AT_A_TIME 64
#define WARM_AHEAD 2
#define RANKED_AT_A_TIME 8

/* The best buckets, whose sketches are nearly sure to be read. */
#define PREFETCHED_BUCKETS 12

typedef struct RankedNode
{
	PfoNode node;
	PfoFrame frame;
	double key; /* of its mean */
} RankedNode;

typedef struct Level
{
	PfoHeap coarse;
	PfoHeap fine; /* of RankedNodes, by score */
	int64 opened;
	int64 taken;
	bool all_open;
} Level;

typedef struct Cursor
{
	PfoSnapshotSource base;
	void *scratch; /* for a batch, a node or a sketch */
	Level levels[FLEXIBLE_ARRAY_MEMBER];
} Cursor;

typedef struct BucketQueue
{
	PfoSource source;
	List *cursors;
	void *scratch;
	int64 visited;
	PfoDifficulty difficulty;
	double last;	 /* the score of the bucket visited last */
	double must_see; /* buckets up to this score are visited whatever the budget */
} BucketQueue;

typedef struct Visit
{
	Cursor *cursor;
	RankedNode *ranked;
	uint32 tag;
} Visit;

static void
rank_node(PfoSearch *search, Cursor *cursor, int level, uint32 number)
{
	const PfoCodec *codec = &search->encoding->codec;
	size_t size = pfo_node_size(codec);
	const PfoNode *node = pfo_source_view(search, &cursor->base, PFO_ITEMS_SECTION(level),
										  number * size, size, cursor->scratch);
	RankedNode *ranked;

	if (!node)
		return;
	if (!pfo_node_valid(codec, node))
		pfo_snapshot_corrupt(search->index, cursor->base.snapshot,
							 PFO_ITEMS_SECTION(level), number * size,
							 "A node is malformed.");
	ranked = palloc(sizeof(RankedNode));
	ranked->node = *node;
	ranked->frame = pfo_node_mean(node)->frame;
	ranked->key =
		pfo_query_key_of(&search->query.dense, pfo_node_mean(node), PFO_MEAN_BITS);
	pfo_heap_push(
		&cursor->levels[level].fine,
		(PfoHeapItem){ranked->key - pfo_node_discount(codec, node->spread), ranked});
}

/* A few at a time, so that their loads from memory overlap. */
static void
rank_some(PfoSearch *search, Cursor *cursor, int level)
{
	size_t size = pfo_node_size(&search->encoding->codec);
	PfoHeap *coarse = &cursor->levels[level].coarse;
	uint32 numbers[RANKED_AT_A_TIME];
	int count = 0;

	for (; count < RANKED_AT_A_TIME && coarse->count > 0; count++)
	{
		numbers[count] = pfo_batch_take(coarse).number;
		pfo_snapshot_warm(cursor->base.snapshot, PFO_ITEMS_SECTION(level),
						  numbers[count] * size, size);
	}
	for (int i = 0; i < count; i++)
		rank_node(search, cursor, level, numbers[i]);
}

static size_t
codes_size(const PfoSearch *search, const PfoNode *node)
{
	return pfo_batch_size(search->encoding->codec.padded,
						  pfo_batch_room((int) node->count));
}

/* Bounds the members of a node, which are items of that level. NULL if lost. */
static PfoBatch *
open_node(PfoSearch *search, Cursor *cursor, int level, const RankedNode *ranked)
{
	const PfoNode *node = &ranked->node;
	int count = (int) node->count;
	PfoBatchView view = {pfo_source_view(search, &cursor->base, PFO_CODES_SECTION(level),
										 node->codes, codes_size(search, node),
										 cursor->scratch),
						 pfo_batch_room(count),
						 count,
						 ranked->frame,
						 ranked->key,
						 node->spread};
	PfoBatch *batch;

	if (!view.bytes)
		return NULL;
	batch = pfo_batch_create(&cursor->base.source, node->first, count);
	pfo_batch_bounds(&search->query.dense, &view,
					 level ? DIRECTORY_DEVIATIONS : search->code_deviations,
					 batch->bounds);
	return batch;
}

static RankedNode *
take(Cursor *cursor, int level)
{
	cursor->levels[level].taken++;
	return pfo_heap_pop(&cursor->levels[level].fine).pointer;
}

/* Brings a level's best node to the top of its heap, and returns its score. */
static double
peek(PfoSearch *search, Cursor *cursor, int level)
{
	Level *own = &cursor->levels[level];
	const PfoSource *source = &cursor->base.source;

	while (!own->all_open &&
		   (own->opened < OPEN_AHEAD + own->taken / 2 ||
			own->coarse.count + own->fine.count == 0) &&
		   !source->dropped)
	{
		PfoBatch *batch;

		own->all_open = peek(search, cursor, level + 1) == INFINITY;
		if (own->all_open)
			break;
		batch = open_node(search, cursor, level, take(cursor, level + 1));
		if (batch)
			pfo_batch_queue(&own->coarse, batch, 0);
		own->opened++;
	}
	while (!source->dropped && pfo_heap_least(&own->coarse) < pfo_heap_least(&own->fine))
		rank_some(search, cursor, level);
	return source->dropped ? INFINITY : pfo_heap_least(&own->fine);
}

/*
 * Buckets whose scores differ by less than the sketches' error may as well be
 * in any order, as in a cluster that is tight for its distance from the centre.
 * No count of probes is enough there, so all that tie with the best are visited.
 */
static double
tied_with_best(const PfoSearch *search, const RankedNode *best, double score)
{
	double noise = 2 * best->node.spread.blur * search->query.dense.inverse_root;

	/* In such a cluster the discounts differ by as much again as three times the noise.
	 */
	if (search->encoding->metric == PFO_IP)
		return score +
			   noise * (best->node.spread.radius < 2 * best->node.spread.blur ? 4 : 1);
	return Max(0, score + 2 * noise * sqrt(Max(best->key, 0)));
}

/* Takes the best bucket of all snapshots, if it is due. */
static bool
choose(PfoSearch *search, BucketQueue *queue, double budget, Visit *visit)
{
	double best = INFINITY;
	bool forced;
	ListCell *cell;

	visit->cursor = NULL;
	foreach (cell, queue->cursors)
	{
		double score = peek(search, lfirst(cell), 1);

		if (score < best)
		{
			best = score;
			visit->cursor = lfirst(cell);
		}
	}
	queue->source.floor = visit->cursor ? PFO_KEY_FAR : INFINITY;
	if (!visit->cursor)
		return false;
	if (queue->visited == 0)
		queue->must_see =
			tied_with_best(search, visit->cursor->levels[1].fine.items[0].pointer, best);

	/* Identical vectors fill several buckets, and no budget should part them. */
	forced = best <= queue->must_see || fabs(best - queue->last) <= 1e-7 * fabs(best);
	if (search->calibrating && queue->visited >= TIES_WHEN_CALIBRATING)
		forced = false;
	if (!forced && (double) queue->visited >= budget)
		return false;
	queue->visited++;
	queue->last = best;
	visit->ranked = take(visit->cursor, 1);
	visit->tag = forced ? 0 : search->tag;
	return true;
}

static void
prefetch(const PfoSearch *search, const Visit *visit, bool sketches)
{
	const PfoSnapshot *snapshot = visit->cursor->base.snapshot;
	const PfoNode *node = &visit->ranked->node;
	size_t size = search->encoding->sketch_size;

	pfo_snapshot_prefetch(search->index, snapshot, PFO_CODES_SECTION(0), node->codes,
						  codes_size(search, node));
	if (!sketches)
		return;
	pfo_snapshot_prefetch(search->index, snapshot, PFO_ITEMS_SECTION(0),
						  node->first * size, node->count * size);
	pfo_snapshot_prefetch(search->index, snapshot, PFO_ROWS_SECTION,
						  node->first * sizeof(ItemPointerData), sizeof(ItemPointerData));
}

static void
warm_codes(const PfoSearch *search, const Visit *visit)
{
	pfo_snapshot_warm(visit->cursor->base.snapshot, PFO_CODES_SECTION(0),
					  visit->ranked->node.codes,
					  codes_size(search, &visit->ranked->node));
}

static void
visit_buckets(PfoSearch *search, BucketQueue *queue, double budget)
{
	Visit visits[VISITS_AT_A_TIME];
	int count;

	do
	{
		pfo_poll();
		for (count = 0;
			 count < VISITS_AT_A_TIME && choose(search, queue, budget, &visits[count]);
			 count++)
			if (search->cold)
				prefetch(search, &visits[count], queue->visited <= PREFETCHED_BUCKETS);
		for (int i = 0; i < Min(count, WARM_AHEAD); i++)
			warm_codes(search, &visits[i]);
		for (int i = 0; i < count; i++)
		{
			PfoBatch *batch;

			if (i + WARM_AHEAD < count)
				warm_codes(search, &visits[i + WARM_AHEAD]);
			batch = open_node(search, visits[i].cursor, 0, visits[i].ranked);

			if (batch)
				pfo_difficulty_add(
					&queue->difficulty, batch,
					pfo_batch_queue(&search->coarse, batch, visits[i].tag));
			search->counters.buckets++;
			search->counters.entries += visits[i].ranked->node.count;
			pfree(visits[i].ranked);
		}
	} while (count == VISITS_AT_A_TIME);
}

static double
probes_needed(const BucketQueue *queue, double depth)
{
	double most = 1;
	double sum = 0;
	ListCell *cell;

	foreach (cell, queue->cursors)
	{
		const PfoSnapshot *snapshot = ((Cursor *) lfirst(cell))->base.snapshot;
		double own = pfo_snapshot_probes(snapshot, depth);

		/* If it needs many of its buckets, their scores say little, and so save little.
		 */
		double share = Min(1, LESSER_SHARE + 2 * own / Max(snapshot->header->buckets, 1));

		if (foreach_current_index(cell) > 0)
			sum += Max(share * Min(own, most), LESSER_PROBES);
		most = Max(most, own);
	}
	return most + sum;
}

static void
deepen_queue(PfoSearch *search, PfoSource *source)
{
	BucketQueue *queue = (BucketQueue *) source;
	double probes;
	double budget;
	ListCell *cell;

	foreach (cell, queue->cursors)
		if (((Cursor *) lfirst(cell))->base.source.dropped)
			queue->cursors = foreach_delete_current(queue->cursors, cell);
	probes = budget = pfo_search_budget(search, probes_needed(queue, search->depth),
										probes_needed(queue, PFO_FIRST_DEPTH));
	do
	{
		visit_buckets(search, queue, budget);
		budget = probes * pfo_difficulty_factor(&queue->difficulty);
	} while (!search->first_probes_only && queue->source.floor < INFINITY &&
			 (double) queue->visited < budget);
}

static void
more_buckets(PfoSearch *search, PfoSource *source)
{
	BucketQueue *queue = (BucketQueue *) source;

	visit_buckets(search, queue, 2 * (double) queue->visited + 1);
}

static bool
estimate_entry(PfoSearch *search, PfoSource *source, uint32 row, PfoEstimate *out)
{
	Cursor *cursor = (Cursor *) source;
	const PfoEncoding *encoding = search->encoding;
	uint64 offset = row * encoding->sketch_size;
	const PfoSketch *sketch =
		pfo_source_view(search, &cursor->base, PFO_ITEMS_SECTION(0), offset,
						encoding->sketch_size, cursor->scratch);

	if (!sketch)
		return false;
	if (!pfo_sketch_valid(&encoding->codec, sketch))
		pfo_snapshot_corrupt(search->index, cursor->base.snapshot, PFO_ITEMS_SECTION(0),
							 offset, "An entry is malformed.");
	*out = pfo_query_estimate(&search->query.dense, sketch, encoding->bits,
							  search->sketch_deviations);
	return true;
}

static void
warm_entry(const PfoSearch *search, const PfoSource *source, uint32 row)
{
	const PfoSnapshot *snapshot = ((const Cursor *) source)->base.snapshot;
	size_t size = search->encoding->sketch_size;

	pfo_snapshot_warm(snapshot, PFO_ITEMS_SECTION(0), row * size, size);
	pfo_snapshot_warm(snapshot, PFO_ROWS_SECTION, row * sizeof(ItemPointerData),
					  sizeof(ItemPointerData));
}

static const PfoSourceOps queue_ops = {deepen_queue, more_buckets, NULL, NULL};
static const PfoSourceOps cursor_ops = {NULL, NULL, estimate_entry, pfo_snapshot_locate,
										warm_entry};

static BucketQueue *
queue_of(PfoSearch *search)
{
	BucketQueue *queue = (BucketQueue *) search->bucket_queue;

	if (queue)
		return queue;
	queue = palloc0(sizeof(BucketQueue));
	queue->source.ops = &queue_ops;
	queue->scratch =
		pfo_alloc_aligned(pfo_batch_size(search->encoding->codec.padded, PFO_BATCH_MAX));
	queue->last = -INFINITY;
	search->bucket_queue = &queue->source;
	pfo_search_add(search, &queue->source);
	return queue;
}

void
pfo_fitted_search(PfoSearch *search, PfoSnapshot *snapshot)
{
	int top = (int) snapshot->header->top_level;
	BucketQueue *queue = queue_of(search);
	Cursor *cursor =
		pfo_snapshot_source(search, snapshot, &cursor_ops,
							offsetof(Cursor, levels) + (top + 1) * sizeof(Level));

	if (top == 0 || search->encoding->sparse)
		pfo_snapshot_corrupt(search->index, snapshot, 0, 0, "The directory has no root.");
	cursor->scratch = queue->scratch;
	cursor->levels[top].all_open = true;
	rank_node(search, cursor, top, 0);
	queue->cursors = lappend(queue->cursors, cursor);
	queue->source.floor = PFO_KEY_FAR;

	/* A snapshot that joins after a new cut has to catch up with the others. */
	queue->must_see = Max(queue->must_see, queue->last);
}
