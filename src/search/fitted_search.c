/*
 * Searches fitted snapshots: the buckets of all layers meet in one queue, with one
 * budget. Under a filter, only buckets that hold a match count towards it.
 */
#include "postgres.h"

#include "search/difficulty.h"
#include "search/layer.h"
#include "search/snapshot_search.h"

/*
 * Next to the largest layer's probes, how much of its own each other one adds. It
 * adds a few in any case, as its buckets can rank ahead of one that holds all the
 * answers.
 */
#define LESSER_SHARE 0.35
#define LESSER_PROBES 2

/* Calibration learns nothing from ties, and has to stay within its memory. */
#define TIES_WHEN_CALIBRATING 2048

#define VISITS_AT_A_TIME 64
#define WARM_AHEAD 2

/* The best buckets, whose sketches are nearly sure to be read. */
#define PREFETCHED_BUCKETS 12

/*
 * Under a filter the nearest matches lie farther off, in more buckets, and a bucket's
 * mean says less of a few members than of them all. The probes grow by the first of
 * these, and by the second times the square of the share of members that do not match.
 */
#define FILTERED_EFFORT 1.15
#define THINNED_EFFORT 0.65

/* The most by which a lack of clearance multiplies the visits, and the steps to there. */
#define STRETCH_MAX 6
#define STRETCH_BUCKETS 100 /* it may always go on to this many */
#define STRETCH_STEP 1.125

/* The clearance needed goes as this power of the share of a bucket that matches. */
#define THINNED_CLEARANCE 0.2

/* And as this power of the first bucket's score, past that many squared radii. */
#define REMOTE_CLEARANCE 0.2
#define REMOTE 1.4

/* A layer, with what tells which snapshots belong to it. */
typedef struct Tier
{
	PfoLayer layer;
	int64 cut;
	uint32 tier;
	uint64 region; /* of young snapshots, which share one only if written together */
} Tier;

typedef struct BucketQueue
{
	PfoSource source;
	List *layers; /* of Tiers */
	void *scratch;
	int64 visited;
	double members; /* of those buckets */
	double live;	/* of those members */
	PfoDifficulty difficulty;
	double stretch; /* of the budget, for clearance; 0 until the first visits are done */
	double first;	/* the scores of the first bucket, the last visited, and the next */
	double last;
	double next;
	double must_see; /* buckets up to this score are visited whatever the budget */
} BucketQueue;

typedef struct Visit
{
	PfoOpening opening;
	uint32 tag;
} Visit;

/*
 * Buckets whose scores differ by less than the sketches' error may as well be
 * in any order, as in a cluster that is tight for its distance from the centre.
 * No count of probes is enough there, so all that tie with the best are visited.
 */
static double
tied_with_best(const PfoSearch *search, const PfoRankedNode *best, double score)
{
	double noise = 2 * best->node.spread.blur * search->query.dense.inverse_root;

	/* In such a cluster the discounts differ by as much again as three times the noise.
	 */
	if (search->encoding->metric == PFO_IP)
		return score +
			   noise * (best->node.spread.radius < 2 * best->node.spread.blur ? 4 : 1);
	return Max(0, score + 2 * noise * sqrt(Max(best->key, 0)));
}

/* Takes the best bucket of all layers, if it is due. */
static bool
choose(PfoSearch *search, BucketQueue *queue, double budget, Visit *visit)
{
	double best = INFINITY;
	PfoLayer *layer = NULL;
	bool forced;
	ListCell *cell;

	foreach (cell, queue->layers)
	{
		double score = pfo_layer_peek(search, lfirst(cell));

		if (score < best)
		{
			best = score;
			layer = lfirst(cell);
		}
	}
	queue->source.floor = layer ? PFO_KEY_FAR : INFINITY;
	queue->next = best;
	if (!layer)
		return false;
	if (queue->visited == 0)
	{
		queue->first = best;
		queue->must_see =
			tied_with_best(search, layer->levels[1].fine.items[0].pointer, best);
	}

	/* Identical vectors fill several buckets, and no budget should part them. */
	forced = best <= queue->must_see || fabs(best - queue->last) <= 1e-7 * fabs(best);
	if (search->calibrating && queue->visited >= TIES_WHEN_CALIBRATING)
		forced = false;
	if (!forced && (double) queue->visited >= budget)
		return false;
	queue->visited++;
	queue->last = best;
	pfo_opening_begin(search, 0, pfo_layer_take(layer), &visit->opening);
	visit->tag = forced ? 0 : search->tag;
	return true;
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
				pfo_bucket_prefetch(search, &visits[count].opening,
									queue->visited <= PREFETCHED_BUCKETS);
		for (int i = 0; i < Min(count, WARM_AHEAD); i++)
			pfo_bucket_warm(search, &visits[i].opening);
		for (int i = 0; i < count; i++)
		{
			PfoBatch *batch;

			if (i + WARM_AHEAD < count)
				pfo_bucket_warm(search, &visits[i + WARM_AHEAD].opening);
			batch = pfo_open_node(search, &visits[i].opening);
			if (batch)
				pfo_difficulty_add(
					&queue->difficulty, visits[i].opening.ranked->node.spread, batch,
					pfo_batch_queue(&search->coarse, batch, visits[i].tag));
			if (batch && search->encoding->metric == PFO_L1)
				pfo_difficulty_add_l1(&queue->difficulty,
									  visits[i].opening.ranked->node.spread,
									  visits[i].opening.ranked->key, batch);
			queue->members += visits[i].opening.ranked->node.count;
			queue->live += visits[i].opening.live;
			search->counters.buckets++;
			search->counters.entries += visits[i].opening.live;
			pfree(visits[i].opening.ranked);
		}
	} while (count == VISITS_AT_A_TIME && pfo_search_has_room(search, 0));
}

static double
probes_needed(const BucketQueue *queue, double depth)
{
	double most = 1;
	double sum = 0;
	ListCell *cell;

	foreach (cell, queue->layers)
	{
		const PfoLayer *layer = lfirst(cell);
		double own = pfo_layer_probes(layer, depth);

		/* If it needs many of its buckets, their scores say little, and save little. */
		double share = Min(1, LESSER_SHARE + 2 * own / Max(layer->buckets, 1));

		if (foreach_current_index(cell) > 0)
			sum += Max(share * Min(own, most), LESSER_PROBES);
		most = Max(most, own);
	}
	return most + sum;
}

static double
filter_factor(const PfoSearch *search, const BucketQueue *queue)
{
	double thinned = 1 - queue->live / Max(queue->members, 1);

	if (!pfo_search_is_filtered(search))
		return 1;
	return FILTERED_EFFORT + THINNED_EFFORT * thinned * thinned;
}

double
pfo_fitted_clearance(const PfoSearch *search)
{
	const BucketQueue *queue = (const BucketQueue *) search->bucket_queue;

	return queue ? pfo_difficulty_clearance(&queue->difficulty, search->encoding->metric,
											queue->next)
				 : INFINITY;
}

/*
 * That of the largest layer. A bucket with few matches seldom holds one far nearer than
 * the rest. A query far from all buckets has many more of them at each distance.
 */
static double
clearance_needed(const PfoSearch *search, const BucketQueue *queue)
{
	double spread = queue->difficulty.spreads / Max(queue->difficulty.visits, 1);
	double entries = 0;
	double clearance = 0;
	ListCell *cell;

	foreach (cell, queue->layers)
	{
		const PfoLayer *layer = lfirst(cell);

		if (layer->entries <= entries)
			continue;
		entries = layer->entries;
		clearance = layer->weighted.clearance / entries;
	}
	if (search->encoding->metric != PFO_IP && spread > 0)
		clearance *= pow(Max(queue->first / spread / REMOTE, 1), REMOTE_CLEARANCE);
	return clearance * pow(queue->live / Max(queue->members, 1), THINNED_CLEARANCE);
}

/*
 * Whether a search at an effort of 1 would go on. Scores grow about as the logarithm of
 * the turn, which tells what it would have reached by now.
 */
static bool
lacks_clearance(const PfoSearch *search, const BucketQueue *queue, double needed)
{
	double turns = (double) queue->visited + 1;
	double score = queue->next - (queue->next - queue->first) * log(search->effort) /
									 log(Max(turns, search->effort));

	return queue->next < INFINITY &&
		   pfo_difficulty_clearance(&queue->difficulty, search->encoding->metric, score) <
			   needed;
}

/* Goes on past the budget while clearance is lacking. Returns by what factor. */
static double
stretch(PfoSearch *search, BucketQueue *queue, double budget)
{
	double needed = clearance_needed(search, queue);
	double factor = 1;

	if (search->probes > 0 || search->first_probes_only || search->rough || !(needed > 0))
		return 1;
	while ((factor < STRETCH_MAX || queue->visited < STRETCH_BUCKETS) && !search->stale &&
		   lacks_clearance(search, queue, needed))
	{
		factor *= STRETCH_STEP;
		visit_buckets(search, queue, factor * budget);
	}
	return factor;
}

static void
deepen_queue(PfoSearch *search, PfoSource *source)
{
	BucketQueue *queue = (BucketQueue *) source;
	double probes = Max(queue->stretch, 1) *
					pfo_search_budget(search, probes_needed(queue, search->depth),
									  probes_needed(queue, PFO_FIRST_DEPTH));
	double budget = probes;

	do
	{
		visit_buckets(search, queue, budget);
		budget = probes * pfo_difficulty_factor(&queue->difficulty) *
				 filter_factor(search, queue);
	} while (!search->first_probes_only && queue->source.floor < INFINITY &&
			 (double) queue->visited < budget);
	if (queue->stretch == 0)
		queue->stretch = stretch(search, queue, budget);
}

static void
more_buckets(PfoSearch *search, PfoSource *source)
{
	BucketQueue *queue = (BucketQueue *) source;

	visit_buckets(search, queue, 2 * (double) queue->visited + 1);
}

static const PfoSourceOps queue_ops = {deepen_queue, more_buckets, NULL, NULL};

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

/* Snapshots that join after a new cut form layers of their own, which start afresh. */
static PfoLayer *
layer_of(const PfoSearch *search, BucketQueue *queue, const PfoListed *listed)
{
	uint64 region = listed->tier != PFO_TIER_YOUNG ? 0
					: listed->region != 0		   ? listed->region
												   : listed->id;
	Tier *tier;
	ListCell *cell;

	foreach (cell, queue->layers)
	{
		tier = lfirst(cell);
		if (tier->cut == search->counters.cuts && tier->tier == listed->tier &&
			tier->region == region)
			return &tier->layer;
	}
	tier = palloc0(sizeof(Tier));
	tier->cut = search->counters.cuts;
	tier->tier = listed->tier;
	tier->region = region;
	queue->layers = lappend(queue->layers, tier);
	return &tier->layer;
}

void
pfo_fitted_search(PfoSearch *search, PfoSnapshot *snapshot, const PfoListed *listed)
{
	BucketQueue *queue = queue_of(search);

	pfo_layer_add(search, layer_of(search, queue, listed),
				  pfo_fitted_source(search, snapshot, queue->scratch),
				  pfo_snapshot_probes(snapshot, listed));
	queue->source.floor = PFO_KEY_FAR;

	/* A snapshot that joins after a new cut has to catch up with the others. */
	queue->must_see = Max(queue->must_see, queue->last);
}
