/*
 * Writes one fitted snapshot from entries in memory. It clusters the entries into
 * buckets, the buckets' centroids into nodes, and so on up to a root. Then it lays each
 * level out in the order of the one above, so that the rows under any node are
 * consecutive.
 */
#include "postgres.h"

#include "core/assert.h"
#include "snapshots/columns.h"
#include "snapshots/fitted.h"

/* The sections of the last level hold the spans and the filter columns instead. */
#define LEVELS_MAX (PFO_MAX_LEVELS - 2)

/* The items of one level, and the buckets that they form. */
typedef struct Level
{
	PfoItems items;
	uint32 count;
	PfoBuckets buckets;
	char *nodes;   /* one for each bucket: the items of the next level */
	uint32 *order; /* of the buckets, as they are written */
	uint32 *spans; /* in that order, the first row under each; then the end */
} Level;

typedef struct Fitted
{
	PfoSnapshotWriter *writer;
	const PfoEntrySet *set;
	const PfoCodec *codec;
	float *scratch;
	void *batch;
	Level levels[LEVELS_MAX];
} Fitted;

static PfoIvfNode *
node_of(const Fitted *fitted, const Level *level, uint32 bucket)
{
	return (PfoIvfNode *) (level->nodes + bucket * pfo_ivf_node_size(fitted->codec));
}

/* The numbers of a bucket's items. */
static const uint32 *
members_of(const Level *level, uint32 bucket, int *count)
{
	uint32 start = bucket > 0 ? level->buckets.ends[bucket - 1] : 0;

	*count = (int) (level->buckets.ends[bucket] - start);
	return level->buckets.numbers + start;
}

static int
load_members(const Level *level, uint32 bucket, const PfoSketch **members)
{
	int count;
	const uint32 *numbers = members_of(level, bucket, &count);

	PFO_ASSERT(count >= 1 && count <= PFO_BATCH_MAX);
	pfo_poll();
	for (int i = 0; i < count; i++)
	{
		members[i] = pfo_item(&level->items, numbers[i]);
		pfo_prefetch(members[i], level->items.stride);
	}
	return count;
}

/*
 * Fits buckets from those that the entries were in before. pfo_refit() wants them
 * numbered without gaps, and the kept ones first, so this renumbers them in the same
 * order.
 */
static PfoBuckets
refit(PfoWriter *writer, const PfoEntrySet *set, const PfoItems *items)
{
	uint32 *groups = pfo_alloc(set->count * sizeof(uint32));
	PfoPairSort *sort = pfo_pair_sort_begin(2 * sizeof(PfoPair) * set->count);
	uint64 last = PG_UINT64_MAX;
	uint32 present = 0;
	uint32 kept = 0;
	PfoBuckets buckets;
	PfoPair pair;

	/* A group's entries mostly come together, so only the first of each run is sorted. */
	for (uint32 i = 0; i < set->count; i++)
	{
		groups[i] = pfo_entry_set_record(set, i)->group;
		if (i == 0 || groups[i] != groups[i - 1])
			pfo_pair_sort_put(sort, (PfoPair){groups[i], i});
	}
	while (pfo_pair_sort_next(sort, &pair))
	{
		present += pair.order != last;
		kept += pair.order != last && pair.order < writer->kept;
		last = pair.order;
		for (uint32 i = pair.value;
			 i < set->count && pfo_entry_set_record(set, i)->group == last; i++)
			groups[i] = present - 1;
	}
	pfo_pair_sort_end(sort);
	buckets = pfo_refit(items, set->count, groups, kept, &writer->random);
	pfree(groups);
	return buckets;
}

/* Returns the number of levels that have buckets. */
static int
fit_levels(Fitted *fitted)
{
	PfoWriter *owner = fitted->writer->owner;
	size_t size = pfo_ivf_node_size(fitted->codec);
	Level *level = fitted->levels;

	*level = (Level){pfo_entry_set_items(fitted->set), fitted->set->count};
	for (;; level++)
	{
		level->buckets = level == fitted->levels && owner->kept > 0
							 ? refit(owner, fitted->set, &level->items)
							 : pfo_fit(&level->items, level->count, &owner->random);
		level->nodes = pfo_alloc(level->buckets.count * size);
		for (uint32 b = 0; b < level->buckets.count; b++)
		{
			const PfoSketch *members[PFO_BATCH_MAX];
			int count = load_members(level, b, members);

			pfo_sketch_centroid(fitted->codec, members, count, level->items.bits,
								fitted->scratch,
								(PfoSketch *) (node_of(fitted, level, b) + 1));
		}
		if (level->buckets.count == 1)
			return (int) (level - fitted->levels) + 1;
		if (level + 1 == fitted->levels + LEVELS_MAX)
			elog(ERROR, "a snapshot's directory has too many levels");
		level[1] = (Level){
			{fitted->codec, PFO_CENTROID_BITS, level->nodes + sizeof(PfoIvfNode), size},
			level->buckets.count};
	}
}

/* Orders each level's buckets as their nodes will lie in the level above. */
static void
order_levels(Fitted *fitted, int top)
{
	fitted->levels[top - 1].order = palloc0(sizeof(uint32));
	for (Level *level = &fitted->levels[top - 1]; level > fitted->levels; level--)
	{
		uint32 *order = level[-1].order = palloc(level->count * sizeof(uint32));

		for (uint32 b = 0; b < level->buckets.count; b++)
		{
			int count;
			const uint32 *members = members_of(level, level->order[b], &count);

			memcpy(order, members, count * sizeof(uint32));
			order += count;
		}
	}
}

/*
 * A member's own radius and sketch error, and the discount that its code must carry. The
 * member is an entry, or else the centroid of a node.
 */
static PfoSpread
spread_of(const Fitted *fitted, bool entry, const PfoSketch *sketch, double *discount)
{
	const PfoIvfNode *node;

	if (entry)
	{
		*discount = pfo_entry_discount(fitted->codec, sketch);
		return (PfoSpread){0, sketch->error};
	}
	node = (const PfoIvfNode *) sketch - 1;
	*discount = pfo_ivf_node_discount(fitted->codec, node->spread);
	return node->spread;
}

/* Writes a bucket's batch of codes, and sets its node's count, radius and error. */
static void
write_codes(Fitted *fitted, const Level *level, uint32 bucket, PfoIvfNode *node)
{
	const PfoCodec *codec = fitted->codec;
	const PfoSketch *centroid = pfo_ivf_node_centroid(node);
	const PfoSketch *members[PFO_BATCH_MAX];
	int count = load_members(level, bucket, members);
	int room = pfo_batch_room(count);
	double reach = 0;
	double squares = 0;
	PfoRabitqEncoder coder;

	for (int i = 0; i < count; i++)
		reach = fmax(reach, pfo_sketch_norm_bound(codec, members[i], centroid->frame));
	coder = pfo_rabitq_begin(codec, centroid, centroid->frame, reach, fitted->scratch);
	memset(fitted->batch, 0, pfo_batch_size(codec->padded, room));
	for (int i = 0; i < count; i++)
	{
		double discount;
		PfoSpread own = spread_of(fitted, level == fitted->levels, members[i], &discount);
		double apart = pfo_rabitq_encode(&coder, members[i], level->items.bits, discount,
										 fitted->batch, room, i);

		squares += apart * apart + (double) own.radius * own.radius;
		node->spread.max_error = Max(node->spread.max_error, own.max_error);
	}
	node->count = count;
	node->spread.radius = (float) sqrt(squares / count);
	pfo_stream_write(fitted->writer->stream, fitted->batch,
					 pfo_batch_size(codec->padded, room));
}

/* Sets the same for a bucket of entries that have no codes. */
static void
measure_bucket(const Fitted *fitted, const Level *level, uint32 bucket, PfoIvfNode *node)
{
	const PfoCodec *codec = fitted->codec;
	const PfoSketch *centroid = pfo_ivf_node_centroid(node);
	const PfoSketch *members[PFO_BATCH_MAX];
	int count = load_members(level, bucket, members);
	float *point = fitted->scratch + codec->padded;
	double squares = 0;

	pfo_sketch_decode(codec, centroid, PFO_CENTROID_BITS, centroid->frame, 1, NULL,
					  fitted->scratch);
	for (int i = 0; i < count; i++)
	{
		pfo_sketch_decode(codec, members[i], level->items.bits, centroid->frame, 1, NULL,
						  point);
		squares += pfo_kernels->exact_l2_squared(point, fitted->scratch, codec->padded);
		if (level->items.bits > 1)
			node->spread.max_error = Max(node->spread.max_error, members[i]->error);
	}
	node->count = count;
	node->spread.radius = (float) sqrt(squares / count);
}

/* Writes the codes of a level's items, and then their buckets' nodes. */
static void
write_level(Fitted *fitted, int number)
{
	PfoSnapshotWriter *writer = fitted->writer;
	Level *level = &fitted->levels[number];
	uint32 count = level->buckets.count;
	uint32 first = 0;
	uint64 start;

	level->spans = palloc0((count + 1) * sizeof(uint32));
	pfo_snapshot_open_section(writer, PFO_CODES_SECTION(number));
	start = writer->stream->bytes;
	for (uint32 b = 0; b < count; b++)
	{
		PfoIvfNode *node = node_of(fitted, level, level->order[b]);

		*node = (PfoIvfNode){writer->stream->bytes - start, first, 0, {0, 0}};
		if (number == 0 && pfo_has_no_codes(fitted->set->encoding))
			measure_bucket(fitted, level, level->order[b], node);
		else
			write_codes(fitted, level, level->order[b], node);
		first += node->count;
		level->spans[b + 1] = number > 0 ? level[-1].spans[first] : first;
	}
	PFO_ASSERT(first == level->count && level->spans[count] == fitted->set->count);
	pfo_snapshot_close_section(writer, PFO_CODES_SECTION(number));
	pfo_snapshot_open_section(writer, PFO_ITEMS_SECTION(number + 1));
	for (uint32 b = 0; b < count; b++)
		pfo_stream_write(writer->stream, node_of(fitted, level, level->order[b]),
						 pfo_ivf_node_size(fitted->codec));
	pfo_snapshot_close_section(writer, PFO_ITEMS_SECTION(number + 1));
}

static void
write_entries(Fitted *fitted)
{
	PfoSnapshotWriter *writer = fitted->writer;
	const Level *level = fitted->levels;
	size_t size = writer->encoding->sketch_size;
	PfoEntryBuffer buffer;

	pfo_snapshot_open_section(writer, PFO_ITEMS_SECTION(0));
	for (uint32 b = 0; b < level->buckets.count; b++)
	{
		const PfoSketch *members[PFO_BATCH_MAX];
		int count = load_members(level, level->order[b], members);
		const uint32 *numbers =
			level->buckets.numbers + pfo_bucket_start(&level->buckets, level->order[b]);

		for (int i = 0; i < count; i++)
		{
			pfo_stream_write(writer->stream, members[i], size);
			pfo_entry_set_get(fitted->set, numbers[i], false, &buffer);
			pfo_snapshot_add_row(writer, &buffer.entry, size);
		}
	}
	pfo_snapshot_close_section(writer, PFO_ITEMS_SECTION(0));
}

static void
write_ranked(PfoSnapshotWriter *writer, const PfoEntrySet *set)
{
	const PfoCodec *codec = &set->encoding->codec;
	Fitted fitted = {writer, set, codec,
					 pfo_alloc_aligned(2 * sizeof(float) * codec->padded),
					 palloc(pfo_batch_size(codec->padded, PFO_BATCH_MAX))};
	int top = fit_levels(&fitted);

	order_levels(&fitted, top);
	write_entries(&fitted);
	PFO_ASSERT(writer->header.ranked == set->count);
	for (int number = 0; number < top; number++)
		write_level(&fitted, number);
	pfo_snapshot_open_section(writer, PFO_SPANS_SECTION);
	for (const Level *level = fitted.levels; level < fitted.levels + top; level++)
		pfo_stream_write(writer->stream, level->spans,
						 (level->buckets.count + 1) * sizeof(uint32));
	pfo_snapshot_close_section(writer, PFO_SPANS_SECTION);
	writer->header.top_level = top;
	writer->header.buckets = fitted.levels[0].buckets.count;
}

void
pfo_fitted_write(PfoWriter *writer, PfoEntrySet *set)
{
	PfoSnapshotWriter *snapshot = pfo_snapshot_begin(writer);
	const PfoEntry *entry;
	int offset = 0;

	if (set->count > 0)
		write_ranked(snapshot, set);
	while ((entry = pfo_entry_set_unranked(set, &offset)))
		pfo_snapshot_add_row(snapshot, entry, entry->sketch_size);
	pfo_entry_set_free(set);
	pfo_columns_write(snapshot);
	pfo_snapshot_finish(snapshot);
}
