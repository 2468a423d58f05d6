/*
 * Each level of a directory is ranked just as entries are: 1-bit codes bound all the
 * members of an opened node, and the promising ones are refined from their sketches. A
 * level keeps several nodes open ahead of what it has given out. Each snapshot's root
 * starts among the nodes of its own height, so a far snapshot is never opened.
 */
#include "postgres.h"

#include "search/layer.h"

/* Nodes opened before a level gives out its first member; then one for every two. */
#define OPEN_AHEAD 4

/* Under a filter a node counts by the root of its live share, and for at least this. */
#define LEAST_SHARE 0.125

/*
 * With few matches for each probe, estimating them all is cheapest. Matches so rare that
 * most of the directory would be opened to find them may be several times as many.
 */
#define FEW_PER_PROBE 24
#define RARE_PER_PROBE 128
#define BUCKETS_PER_RARE_MATCH 12.0

#define RANKED_AT_A_TIME 8

static void
rank_node(PfoSearch *search, PfoLayer *layer, PfoFittedSource *fitted, int level,
		  uint32 number)
{
	PfoRankedNode *ranked =
		fitted->base.source.dropped ? NULL : pfo_rank_node(search, fitted, level, number);

	if (ranked)
		pfo_heap_push(
			&layer->levels[level].fine,
			(PfoHeapItem){ranked->key - pfo_node_discount(&search->encoding->codec,
														  ranked->node.spread),
						  ranked});
}

void
pfo_layer_add(PfoSearch *search, PfoLayer *layer, PfoFittedSource *fitted,
			  PfoProbes probes)
{
	const PfoSnapshotHeader *header = fitted->base.snapshot->header;

	layer->entries += header->ranked;
	layer->buckets += header->buckets;
	layer->weighted.at_10 += probes.at_10 * header->ranked;
	layer->weighted.at_100 += probes.at_100 * header->ranked;
	layer->weighted.clearance += probes.clearance * header->ranked;
	layer->top = Max(layer->top, (int) header->top_level);
	rank_node(search, layer, fitted, (int) header->top_level, 0);
}

double
pfo_layer_probes(const PfoLayer *layer, double depth)
{
	return pfo_probes_for((PfoProbes){layer->weighted.at_10 / layer->entries,
									  layer->weighted.at_100 / layer->entries},
						  depth);
}

/* A few at a time, so that their loads from memory overlap. */
static void
rank_some(PfoSearch *search, PfoLayer *layer, int level)
{
	size_t size = pfo_node_size(&search->encoding->codec);
	PfoHeap *coarse = &layer->levels[level].coarse;
	PfoHeapItem items[RANKED_AT_A_TIME];
	int count = 0;

	for (; count < RANKED_AT_A_TIME && coarse->count > 0; count++)
	{
		items[count] = pfo_batch_take(coarse);
		pfo_snapshot_warm(((PfoSnapshotSource *) items[count].pointer)->snapshot,
						  PFO_ITEMS_SECTION(level), items[count].number * size, size);
	}
	for (int i = 0; i < count; i++)
		rank_node(search, layer, items[i].pointer, level, items[i].number);
}

/* A snapshot with few matches hands them in at once, and needs no directory. */
static void
match(PfoSearch *search, const PfoLayer *layer, PfoFittedSource *fitted)
{
	const PfoSnapshotHeader *header = fitted->base.snapshot->header;
	double first = pfo_layer_probes(layer, PFO_FIRST_DEPTH);
	double probes =
		pfo_search_budget(search, first, first) * header->ranked / layer->entries;
	double few =
		Min(Max(header->buckets / BUCKETS_PER_RARE_MATCH, FEW_PER_PROBE * probes),
			RARE_PER_PROBE * probes);

	fitted->matched = true;
	if (pfo_source_match(search, &fitted->base) && fitted->base.matches.ranked <= few)
		pfo_offer_matches(search, fitted);
}

static bool
is_live(PfoSearch *search, const PfoLayer *layer, int level, const PfoRankedNode *ranked)
{
	PfoFittedSource *fitted = ranked->fitted;
	uint32 end = ranked->node.first + ranked->node.count;

	if (!fitted->matched && !fitted->base.source.dropped)
		match(search, layer, fitted);
	if (fitted->spent || fitted->base.source.dropped)
		return false;

	/* Only a snapshot without spans lets a bucket with no match get this far. */
	return level > 1 ||
		   pfo_next_match(&fitted->base.matches, ranked->node.first, end) < end;
}

static PfoRankedNode *
take(PfoLayer *layer, int level)
{
	layer->levels[level].taken++;
	return pfo_heap_pop(&layer->levels[level].fine).pointer;
}

static double peek(PfoSearch *search, PfoLayer *layer, int level);

static void
open_ahead(PfoSearch *search, PfoLayer *layer, int level)
{
	PfoLevel *own = &layer->levels[level];

	while (!own->all_open && (own->opened < OPEN_AHEAD + (double) own->taken / 2 ||
							  own->coarse.count + own->fine.count == 0))
	{
		PfoOpening opening;
		PfoBatch *batch;

		own->all_open = level == layer->top || peek(search, layer, level + 1) == INFINITY;
		if (own->all_open)
			break;
		pfo_opening_begin(search, level, take(layer, level + 1), &opening);
		batch = pfo_open_node(search, &opening);
		if (batch)
			pfo_batch_queue(&own->coarse, batch, 0);
		own->opened +=
			Max(sqrt((double) opening.live / opening.ranked->node.count), LEAST_SHARE);
		pfree(opening.ranked);
	}
}

/* Brings a level's best live node to the top of its heap, and returns its score. */
static double
peek(PfoSearch *search, PfoLayer *layer, int level)
{
	PfoLevel *own = &layer->levels[level];

	for (;;)
	{
		open_ahead(search, layer, level);
		while (pfo_heap_least(&own->coarse) < pfo_heap_least(&own->fine))
			rank_some(search, layer, level);
		if (own->fine.count == 0 && own->all_open)
			return INFINITY;
		if (own->fine.count == 0)
			continue;
		if (is_live(search, layer, level, own->fine.items[0].pointer))
			return pfo_heap_least(&own->fine);
		pfree(pfo_heap_pop(&own->fine).pointer);
	}
}

double
pfo_layer_peek(PfoSearch *search, PfoLayer *layer)
{
	return peek(search, layer, 1);
}

PfoRankedNode *
pfo_layer_take(PfoLayer *layer)
{
	return take(layer, 1);
}
