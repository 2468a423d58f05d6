/*
 * Each level of a directory is ranked just as entries are: 1-bit codes bound all the
 * members of an opened node, and the promising ones are refined from their sketches. A
 * level keeps several nodes open ahead of what it has given out. Each snapshot's root
 * starts among the nodes of its own height, so a far snapshot is never opened.
 */
#include "postgres.h"

#include "search/sources/ivf_layer.h"

/* Nodes opened before a level gives out its first member; then one for every two. */
#define OPEN_AHEAD 4
#define OPENED_PER_TAKEN 0.5

/* Under a filter a node counts by the root of its live share, and for at least this. */
#define LEAST_SHARE 0.125

/*
 * With few matches for each probe, estimating them all is cheapest. Matches so rare that
 * most of the directory would be opened to find them may be several times as many.
 */
#define FEW_PER_PROBE 24
#define RARE_PER_PROBE 128
#define BUCKETS_PER_RARE_MATCH 12.0

/* A round costs a pass over the pool, so it ranks at least so many and such a share. */
#define LEAST_RANKED 8
#define ROUND_SHARE 0.125

#define WARM_AHEAD 4

typedef struct Ranking
{
	PfoCursor *cursor;
	PfoLayer *layer;
	int level;
} Ranking;

static void
rank_nodes(PfoHeapItem *items, int count, void *argument)
{
	const Ranking *ranking = argument;
	PfoCursor *cursor = ranking->cursor;
	const PfoCodec *codec = &cursor->encoding->codec;
	size_t size = pfo_ivf_node_size(codec);
	PfoRankedNode *nodes = palloc(count * sizeof(PfoRankedNode));

	for (int i = 0, warmed = 0; i < count; i++)
	{
		PfoIvfReader *reader = items[i].pointer;

		for (; warmed < Min(i + WARM_AHEAD, count); warmed++)
			pfo_snapshot_warm(((PfoSnapshotSource *) items[warmed].pointer)->snapshot,
							  PFO_ITEMS_SECTION(ranking->level),
							  items[warmed].number * size, size);
		if (!reader->base.source.dropped &&
			pfo_rank_node(cursor, reader, ranking->level, items[i].number, &nodes[i]))
			pfo_heap_push(&ranking->layer->levels[ranking->level].fine,
						  (PfoHeapItem){nodes[i].key - pfo_ivf_node_discount(
														   codec, nodes[i].node.spread),
										&nodes[i]});
	}
	pfo_cursor_poll(cursor, 0);
}

void
pfo_layer_add(PfoCursor *cursor, PfoLayer *layer, PfoIvfReader *reader)
{
	const PfoSnapshotHeader *header = reader->base.snapshot->header;
	PfoProbes probes = pfo_viewed_probes(reader->base.viewed);

	layer->entries += header->ranked;
	layer->buckets += header->buckets;
	layer->weighted.at_10 += probes.at_10 * header->ranked;
	layer->weighted.at_100 += probes.at_100 * header->ranked;
	layer->weighted.clearance += probes.clearance * header->ranked;
	layer->top = Max(layer->top, (int) header->top_level);
	rank_nodes(&(PfoHeapItem){.pointer = reader}, 1,
			   &(Ranking){cursor, layer, (int) header->top_level});
}

double
pfo_layer_probes(const PfoLayer *layer, double depth)
{
	return pfo_probes_for((PfoProbes){layer->weighted.at_10 / layer->entries,
									  layer->weighted.at_100 / layer->entries},
						  depth);
}

/* A snapshot with few matches hands them in at once, and needs no directory. */
static void
match(PfoCursor *cursor, const PfoLayer *layer, PfoIvfReader *reader)
{
	const PfoSnapshotHeader *header = reader->base.snapshot->header;
	double probes = pfo_first_probes(cursor, pfo_layer_probes(layer, PFO_FIRST_DEPTH)) *
					header->ranked / layer->entries;
	double few =
		Min(Max(header->buckets / BUCKETS_PER_RARE_MATCH, FEW_PER_PROBE * probes),
			RARE_PER_PROBE * probes);

	if (pfo_source_match(cursor, &reader->base) && reader->base.matches.ranked <= few)
		pfo_offer_matches(cursor, reader);
}

static bool
is_live(PfoCursor *cursor, const PfoLayer *layer, int level, const PfoRankedNode *ranked)
{
	PfoIvfReader *reader = ranked->reader;
	uint32 end = ranked->node.first + ranked->node.count;

	if (!reader->base.matched && !reader->base.source.dropped)
		match(cursor, layer, reader);
	if (reader->spent || reader->base.source.dropped)
		return false;

	/* Only a snapshot without spans lets a bucket with no match get this far. */
	return level > 1 ||
		   pfo_next_match(&reader->base.matches, ranked->node.first, end) < end;
}

static const PfoRankedNode *
take(PfoLevel *level)
{
	level->taken++;
	return pfo_heap_pop(&level->fine).pointer;
}

static bool
is_empty(const PfoLevel *level)
{
	return level->fine.count == 0 && pfo_pool_least(&level->coarse) == INFINITY;
}

static double peek(PfoCursor *cursor, PfoLayer *layer, int level);

/* Opens nodes of the level above until that many are open, and this one has a member. */
static void
open_nodes(PfoCursor *cursor, PfoLayer *layer, int level, double wanted)
{
	PfoLevel *own = &layer->levels[level];
	PfoOpening waiting = {0};

	/* Each node waits for the next to be chosen, which then loads while it is scored. */
	for (;;)
	{
		PfoOpening next = {0};

		if (!own->all_open &&
			(own->opened < wanted || (is_empty(own) && !waiting.ranked)))
		{
			own->all_open = level == layer->top;
			if (!own->all_open)
			{
				own[1].expected = own[1].taken + wanted - own->opened;
				own->all_open = peek(cursor, layer, level + 1) == INFINITY;
			}
			if (!own->all_open)
			{
				next = pfo_opening(cursor, level, take(&own[1]));
				own->opened +=
					Max(sqrt((double) next.live / next.ranked->node.count), LEAST_SHARE);
			}
		}
		if (waiting.ranked)
			pfo_open_node(cursor, &waiting, next.ranked ? &next : NULL, &own->coarse, 0);
		else if (!next.ranked)
			return;
		waiting = next;
	}
}

/* Brings a level's best live node to the top of its heap, and returns its score. */
static double
peek(PfoCursor *cursor, PfoLayer *layer, int level)
{
	PfoLevel *own = &layer->levels[level];

	for (;;)
	{
		double due = OPEN_AHEAD + OPENED_PER_TAKEN * Max(own->expected, own->taken);

		if (!own->all_open && (own->opened < due || is_empty(own)))
			open_nodes(cursor, layer, level, Max(due, (1 + ROUND_SHARE) * own->opened));
		while (pfo_pool_least(&own->coarse) < pfo_heap_least(&own->fine))
		{
			double lacking = Min(own->expected, layer->buckets) - own->taken;
			double wanted = Max(Max(lacking, ROUND_SHARE * own->taken), LEAST_RANKED);

			own->expected = 0;
			pfo_pool_take(&own->coarse,
						  pfo_pool_cut(&own->coarse, (size_t) wanted, INFINITY),
						  rank_nodes, &(Ranking){cursor, layer, level});
		}
		if (own->fine.count == 0 && own->all_open)
			return INFINITY;
		if (own->fine.count == 0)
			continue;
		if (is_live(cursor, layer, level, own->fine.items[0].pointer))
			return pfo_heap_least(&own->fine);
		pfo_heap_pop(&own->fine);
	}
}

void
pfo_layer_expect(PfoLayer *layer, double buckets)
{
	layer->levels[1].expected = layer->levels[1].taken + buckets;
}

double
pfo_layer_peek(PfoCursor *cursor, PfoLayer *layer)
{
	return peek(cursor, layer, 1);
}

const PfoRankedNode *
pfo_layer_take(PfoLayer *layer)
{
	return take(&layer->levels[1]);
}
