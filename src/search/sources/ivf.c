/*
 * Searches fitted snapshots, which are IVF indexes. The buckets of all layers meet in one
 * queue, with one budget. Under a filter, only buckets that hold a match count towards
 * it.
 */
#include "postgres.h"

#include "search/sources/ivf_layer.h"

/*
 * Next to the largest layer's probes, how much of its own each other one adds. It adds a
 * few in any case, as its buckets can rank ahead of one that holds all the answers.
 */
#define LESSER_SHARE 0.35
#define LESSER_PROBES 2

/* Calibration learns nothing from ties, and has to stay within its memory. */
#define TIES_WHEN_CALIBRATING 2048

#define VISITS_AT_A_TIME 64

/* The best buckets, whose sketches are nearly sure to be read. */
#define PREFETCHED_BUCKETS 12

/* A layer, with what tells which snapshots belong to it. */
typedef struct Tier
{
	PfoLayer layer;
	int64 cut;
	uint32 tier;
	uint64 region; /* of young snapshots, which share one only if written together */
} Tier;

typedef struct Ivf
{
	PfoSource source;
	List *layers; /* of Tiers */
	PfoVisits visits;
	double stretch;	 /* of the budget, for clearance; 0 until the first visits are done */
	double last;	 /* the score of the last bucket visited */
	double must_see; /* buckets up to this score are visited whatever the budget */
} Ivf;

/*
 * Buckets whose scores differ by less than the sketches' error may as well be in any
 * order, as in a cluster that is tight for its distance from the centre. No count of
 * probes is enough there, so all that tie with the best are visited.
 */
static double
tied_with_best(const PfoCursor *cursor, const PfoRankedNode *best, double score)
{
	double noise = 2 * best->node.spread.max_error * cursor->query.dense.inverse_root;

	/* In such a cluster the discounts differ by another three times the noise. */
	if (cursor->encoding->metric == PFO_IP)
		return score +
			   noise *
				   (best->node.spread.radius < 2 * best->node.spread.max_error ? 4 : 1);
	return Max(0, score + 2 * noise * sqrt(Max(best->key, 0)));
}

/* Takes the best bucket of all layers, if it is due. */
static bool
choose(PfoCursor *cursor, Ivf *ivf, double budget, PfoOpening *opening, uint32 *tag)
{
	PfoVisits *visits = &ivf->visits;
	PfoLayer *layer = NULL;
	bool forced;
	ListCell *cell;

	visits->next = INFINITY;
	foreach (cell, ivf->layers)
	{
		double score = pfo_layer_peek(cursor, lfirst(cell));

		if (score < visits->next)
		{
			visits->next = score;
			layer = lfirst(cell);
		}
	}
	ivf->source.floor = layer ? PFO_KEY_FAR : INFINITY;
	if (!layer)
		return false;
	if (visits->buckets == 0)
	{
		visits->first = visits->next;
		ivf->must_see =
			tied_with_best(cursor, layer->levels[1].fine.items[0].pointer, visits->next);
	}

	/* Identical vectors fill several buckets, and no budget should part them. */
	forced = visits->next <= ivf->must_see ||
			 fabs(visits->next - ivf->last) <= 1e-7 * fabs(visits->next);
	if (cursor->request->stop_rule == PFO_STOP_AT_PROBES &&
		visits->buckets >= TIES_WHEN_CALIBRATING)
		forced = false;
	if (!forced && (double) visits->buckets >= budget)
		return false;
	visits->buckets++;
	ivf->last = visits->next;
	*opening = pfo_opening(cursor, 0, pfo_layer_take(layer));
	*tag = forced ? 0 : cursor->tag;
	return true;
}

static void
score_bucket(PfoCursor *cursor, Ivf *ivf, const PfoOpening *opening,
			 const PfoOpening *next, uint32 tag)
{
	const PfoRankedNode *bucket = opening->ranked;
	const PfoBatch *batch = pfo_open_node(cursor, opening, next, &cursor->coarse, tag);

	if (batch)
		pfo_visits_add(&ivf->visits, cursor->encoding->metric, bucket->node.spread,
					   bucket->key, batch);
	ivf->visits.members += bucket->node.count;
	ivf->visits.matches += opening->live;
	cursor->counters->buckets++;
	cursor->counters->entries += opening->live;
}

/* Each layer should give a share of the buckets like its share of all entries. */
static void
expect_visits(Ivf *ivf, double budget)
{
	double entries = 0;
	ListCell *cell;

	foreach (cell, ivf->layers)
		entries += ((PfoLayer *) lfirst(cell))->entries;
	foreach (cell, ivf->layers)
		pfo_layer_expect(lfirst(cell), (budget - (double) ivf->visits.buckets) *
										   ((PfoLayer *) lfirst(cell))->entries /
										   entries);
}

static void
visit_buckets(PfoCursor *cursor, Ivf *ivf, double budget)
{
	PfoOpening openings[VISITS_AT_A_TIME];
	uint32 tags[VISITS_AT_A_TIME];
	int count;

	expect_visits(ivf, budget);
	do
	{
		for (count = 0; count < VISITS_AT_A_TIME &&
						choose(cursor, ivf, budget, &openings[count], &tags[count]);
			 count++)
			if (cursor->request->cold)
				pfo_bucket_prefetch(cursor, &openings[count],
									ivf->visits.buckets <= PREFETCHED_BUCKETS);
			else if (count == 0)
				pfo_opening_warm(cursor, &openings[0]);
		for (int i = 0; i < count; i++)
		{
			if (i % PFO_TOUCHED == 0)
				pfo_openings_touch(cursor, &openings[i + 1],
								   Min(count - i - 1, PFO_TOUCHED));
			score_bucket(cursor, ivf, &openings[i],
						 i + 1 < count ? &openings[i + 1] : NULL, tags[i]);
		}
	} while (pfo_cursor_poll(cursor, 0) && count == VISITS_AT_A_TIME);
}

static double
probes_needed(const Ivf *ivf, double depth)
{
	double most = 1;
	double sum = 0;
	ListCell *cell;

	foreach (cell, ivf->layers)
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

double
pfo_ivf_clearance(const PfoCursor *cursor)
{
	const Ivf *ivf = (const Ivf *) cursor->ivf;

	return ivf ? pfo_clearance(&ivf->visits, cursor->encoding->metric, ivf->visits.next)
			   : INFINITY;
}

/* Goes on past the budget while the largest layer's clearance is lacking. */
static void
stretch(PfoCursor *cursor, Ivf *ivf, double budget)
{
	const PfoLayer *largest = linitial(ivf->layers);
	ListCell *cell;

	foreach (cell, ivf->layers)
		if (((PfoLayer *) lfirst(cell))->entries > largest->entries)
			largest = lfirst(cell);
	for (ivf->stretch = 1; !cursor->stale;)
	{
		double next = pfo_next_stretch(&ivf->visits, cursor,
									   largest->weighted.clearance / largest->entries,
									   ivf->stretch);

		if (next == ivf->stretch)
			break;
		ivf->stretch = next;
		visit_buckets(cursor, ivf, next * budget);
	}
}

static void
deepen(PfoCursor *cursor, PfoSource *source)
{
	Ivf *ivf = (Ivf *) source;
	double probes =
		Max(ivf->stretch, 1) * pfo_probe_budget(cursor, probes_needed(ivf, cursor->depth),
												probes_needed(ivf, PFO_FIRST_DEPTH));
	double budget = probes;

	do
	{
		visit_buckets(cursor, ivf, budget);
		budget = probes * pfo_visits_factor(&ivf->visits, cursor);
	} while (source->floor < INFINITY && !source->dropped &&
			 (double) ivf->visits.buckets < budget);
	if (ivf->stretch == 0)
		stretch(cursor, ivf, budget);
}

static void
more_buckets(PfoCursor *cursor, PfoSource *source)
{
	Ivf *ivf = (Ivf *) source;

	visit_buckets(cursor, ivf, 2 * (double) ivf->visits.buckets + 1);
}

static const PfoSourceOps ivf_ops = {deepen, more_buckets};

/* Snapshots that join after a new cut form layers of their own, which start afresh. */
static PfoLayer *
layer_of(const PfoCursor *cursor, Ivf *ivf, const PfoStreamInfo *listed)
{
	uint64 region = listed->tier != PFO_TIER_YOUNG ? 0
					: listed->region != 0		   ? listed->region
												   : listed->id;
	Tier *tier;
	ListCell *cell;

	foreach (cell, ivf->layers)
	{
		tier = lfirst(cell);
		if (tier->cut == cursor->counters->cuts && tier->tier == listed->tier &&
			tier->region == region)
			return &tier->layer;
	}
	tier = palloc0(sizeof(Tier));
	tier->cut = cursor->counters->cuts;
	tier->tier = listed->tier;
	tier->region = region;
	ivf->layers = lappend(ivf->layers, tier);
	return &tier->layer;
}

void
pfo_add_ivf(PfoCursor *cursor, PfoViewed *viewed)
{
	Ivf *ivf = (Ivf *) cursor->ivf;

	if (!ivf)
	{
		ivf = palloc0(sizeof(Ivf));
		ivf->source.ops = &ivf_ops;
		ivf->last = -INFINITY;
		cursor->ivf = &ivf->source;
		pfo_cursor_add(cursor, &ivf->source);
	}
	pfo_layer_add(cursor, layer_of(cursor, ivf, &viewed->listed),
				  pfo_ivf_reader(cursor, viewed));
	ivf->source.floor = PFO_KEY_FAR;

	/* A snapshot that joins after a new cut has to catch up with the others. */
	ivf->must_see = Max(ivf->must_see, ivf->last);
}
