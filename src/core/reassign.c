/*
 * A bucket's members are compared with the other centroids in rounds, from the nearest
 * on, until a round hardly moves any. So a wide bucket looks far, and one that stands
 * apart looks no farther than its first neighbours.
 */
#include "core/reassign.h"

#include <math.h>
#include <string.h>

#include "core/assert.h"

#define NEIGHBOURS_PER_ROUND 16

/* A round that moves no more than this share of the members is the last. */
#define MIN_MOVED_SHARE 0.02

/*
 * A member does not leave for a farther bucket than its own if it would lie beyond twice
 * that bucket's radius. The radius is estimated from a few members.
 */
#define MAX_SQUARED_RADII 4
#define RADIUS_SAMPLE 4

/* Neighbours are picked by a tournament, which keeps the least score of each group. */
#define GROUP_SIZE 64

/* A reassigned bucket may take members from this many of its neighbours. */
#define MAX_CHANGED_NEIGHBOURS 12

#define NOWHERE UINT32_MAX

typedef struct Bucket
{
	float radius; /* squared; negative until it is estimated */
	bool reassigned;
	bool gained_members; /* so it cannot be dissolved any more */
	bool dissolved;
	uint8_t changed_count;
	/* The reassigned buckets that have this one for a neighbour. */
	uint32_t changed[MAX_CHANGED_NEIGHBOURS];
} Bucket;

/* An item of the bucket in hand. */
typedef struct Member
{
	float step;
	float own;	 /* its squared distance from that bucket's centroid */
	float score; /* its squared distance from the best other centroid, less "own" */
	uint32_t best;
} Member;

struct PfoReassigner
{
	const PfoItems *items;
	const PfoBuckets *buckets;
	uint32_t open;
	uint32_t *labels;
	Bucket *states;
	float *centroids; /* of each open bucket, and then of one other */
	PfoCodec prefix;
	PfoKmeans *all;		 /* the prefix of every open bucket's centroid */
	PfoKmeans *near;	 /* the whole centroids of this round's neighbours */
	float *group_minima; /* the least score in each group */
	int8_t *points;		 /* of the members, rounded */
	Member members[PFO_BATCH_MAX];
};

size_t
pfo_reassign_bytes_per_bucket(int padded)
{
	return sizeof(Bucket) + (padded + 6) * sizeof(float) +
		   (padded < PFO_PREFIX_COORDINATES ? padded : PFO_PREFIX_COORDINATES);
}

static float *
centroid_of(const PfoReassigner *reassigner, uint32_t bucket)
{
	return reassigner->centroids +
		   (size_t) (bucket < reassigner->open ? bucket : reassigner->open) *
			   reassigner->items->codec->padded;
}

static const PfoSketch *
item_at(const PfoReassigner *reassigner, uint32_t place)
{
	const PfoBuckets *buckets = reassigner->buckets;

	pfo_prefetch_item(reassigner->items, buckets->numbers, place,
					  buckets->ends[buckets->count - 1]);
	return pfo_item(reassigner->items, buckets->numbers[place]);
}

static void
compute_centroid(PfoReassigner *reassigner, uint32_t bucket)
{
	uint32_t start = pfo_bucket_start(reassigner->buckets, bucket);
	uint32_t end = reassigner->buckets->ends[bucket];
	float *centroid = centroid_of(reassigner, bucket);

	PFO_ASSERT(end > start);
	pfo_poll();
	for (uint32_t i = start; i < end; i++)
		pfo_kmeans_decode(reassigner->near, item_at(reassigner, i),
						  i > start ? centroid : NULL, centroid);
	pfo_kernels->combine(centroid, 1 / (float) (end - start), centroid, 0, centroid,
						 reassigner->items->codec->padded);
}

/* The mean squared distance of a sample of the members from their centroid. */
static float
radius_of(PfoReassigner *reassigner, uint32_t bucket)
{
	uint32_t start = pfo_bucket_start(reassigner->buckets, bucket);
	uint64_t size = reassigner->buckets->ends[bucket] - start;
	int padded = reassigner->items->codec->padded;
	float *point = reassigner->near->scratch;
	Bucket *state = &reassigner->states[bucket];

	if (state->radius >= 0)
		return state->radius;
	state->radius = 0;
	for (int i = 0; i < RADIUS_SAMPLE; i++)
	{
		uint32_t number = reassigner->buckets->numbers[start + i * size / RADIUS_SAMPLE];

		pfo_kmeans_decode(reassigner->near, pfo_item(reassigner->items, number), NULL,
						  point);
		pfo_kernels->combine(point, 1, point, -1, centroid_of(reassigner, bucket),
							 padded);
		state->radius += pfo_kernels->dot(point, point, padded) / RADIUS_SAMPLE;
	}
	return state->radius;
}

PfoReassigner *
pfo_reassign_begin(const PfoItems *items, const PfoBuckets *buckets, uint32_t open,
				   uint32_t *labels)
{
	size_t padded = items->codec->padded;
	double unit =
		pfo_typical_length(items, buckets->numbers, buckets->ends[buckets->count - 1]);
	PfoReassigner *reassigner = pfo_alloc(sizeof(PfoReassigner));
	PfoItems prefix = pfo_item_prefixes(items, &reassigner->prefix);

	PFO_ASSERT(open >= 1 && open <= buckets->count);
	reassigner->items = items;
	reassigner->buckets = buckets;
	reassigner->open = open;
	reassigner->labels = labels;
	reassigner->states = pfo_alloc(open * sizeof(Bucket));
	reassigner->centroids = pfo_alloc((open + 1) * padded * sizeof(float));
	reassigner->all = pfo_kmeans_create(&prefix, (int) open, unit);
	reassigner->near = pfo_kmeans_create(items, NEIGHBOURS_PER_ROUND, unit);
	reassigner->group_minima = pfo_alloc((open / GROUP_SIZE + 1) * sizeof(float));
	reassigner->points = pfo_alloc(PFO_BATCH_MAX * padded);
	for (uint32_t b = 0; b < open; b++)
	{
		reassigner->states[b] = (Bucket){.radius = -1};
		compute_centroid(reassigner, b);
		pfo_kmeans_set_centroid(reassigner->all, (int) b, centroid_of(reassigner, b));
	}
	for (uint32_t b = 0; b < buckets->count; b++)
		for (uint32_t i = pfo_bucket_start(buckets, b); i < buckets->ends[b]; i++)
			labels[i] = b;
	return reassigner;
}

void
pfo_reassign_end(PfoReassigner *reassigner)
{
	pfo_free(reassigner->points);
	pfo_free(reassigner->group_minima);
	pfo_kmeans_free(reassigner->near);
	pfo_kmeans_free(reassigner->all);
	pfo_free(reassigner->centroids);
	pfo_free(reassigner->states);
	pfo_free(reassigner);
}

/* In four lanes, so that no comparison waits for the one before it. */
static float
least_of(const float *values, uint32_t count)
{
	float lanes[4] = {INFINITY, INFINITY, INFINITY, INFINITY};
	uint32_t i = 0;

	for (; i + 4 <= count; i += 4)
		for (int j = 0; j < 4; j++)
			lanes[j] = lanes[j] < values[i + j] ? lanes[j] : values[i + j];
	for (; i < count; i++)
		lanes[0] = lanes[0] < values[i] ? lanes[0] : values[i];
	for (int j = 1; j < 4; j++)
		lanes[0] = lanes[0] < lanes[j] ? lanes[0] : lanes[j];
	return lanes[0];
}

static void
update_group_minimum(PfoReassigner *reassigner, uint32_t group)
{
	uint32_t left = reassigner->open - group * GROUP_SIZE;

	reassigner->group_minima[group] =
		least_of(reassigner->all->scores + (size_t) group * GROUP_SIZE,
				 left < GROUP_SIZE ? left : GROUP_SIZE);
}

static void
rank_neighbours(PfoReassigner *reassigner, uint32_t bucket)
{
	pfo_kmeans_assign_point(reassigner->all, centroid_of(reassigner, bucket));
	if (bucket < reassigner->open)
		reassigner->all->scores[bucket] = INFINITY;
	for (uint32_t group = 0; group * GROUP_SIZE < reassigner->open; group++)
		update_group_minimum(reassigner, group);
}

/* Lists the next round of neighbours, and returns how many there are. */
static int
next_neighbours(PfoReassigner *reassigner, uint32_t *list)
{
	float *scores = reassigner->all->scores;
	int count = 0;

	while (count < NEIGHBOURS_PER_ROUND)
	{
		float least = least_of(reassigner->group_minima,
							   (reassigner->open + GROUP_SIZE - 1) / GROUP_SIZE);
		uint32_t group = 0;
		uint32_t bucket;

		if (!(least < INFINITY))
			break;
		while (reassigner->group_minima[group] != least)
			group++;
		for (bucket = group * GROUP_SIZE; scores[bucket] != least;)
			bucket++;
		scores[bucket] = INFINITY;
		update_group_minimum(reassigner, group);
		if (!reassigner->states[bucket].dissolved)
			list[count++] = bucket;
	}
	return count;
}

/* Loads up to PFO_BATCH_MAX members of the bucket whose centroid is the local origin. */
static void
load_members(PfoReassigner *reassigner, uint32_t start, uint32_t count, float bias)
{
	PfoKmeans *near = reassigner->near;
	size_t padded = near->codec->padded;

	PFO_ASSERT(count <= PFO_BATCH_MAX);
	pfo_poll();
	for (uint32_t i = 0; i < count; i++)
	{
		Member *member = &reassigner->members[i];

		member->step = pfo_kmeans_round(near, item_at(reassigner, start + i),
										reassigner->points + i * padded);
		member->own = pfo_kernels->dot(near->scratch, near->scratch, (int) padded);
		member->score = bias < INFINITY ? bias * member->own : INFINITY;
		member->best = NOWHERE;
	}
}

/* Returns how many of the members in hand found a nearer bucket in the list. */
static uint32_t
compare_with(PfoReassigner *reassigner, uint32_t count, const uint32_t *list, int listed)
{
	PfoKmeans *near = reassigner->near;
	size_t padded = near->codec->padded;
	uint32_t moved = 0;

	PFO_ASSERT(listed >= 1 && listed <= NEIGHBOURS_PER_ROUND);
	near->count = listed;
	for (int i = 0; i < listed; i++)
	{
		if (i + 1 < listed)
			pfo_prefetch(centroid_of(reassigner, list[i + 1]), padded * sizeof(float));
		pfo_kmeans_set_centroid(near, i, centroid_of(reassigner, list[i]));
	}
	for (uint32_t i = 0; i < count; i++)
	{
		Member *member = &reassigner->members[i];
		int place = pfo_kmeans_assign_rounded(near, reassigner->points + i * padded,
											  member->step);

		if (near->scores[place] < member->score)
		{
			member->score = near->scores[place];
			member->best = list[place];
			moved++;
		}
	}
	return moved;
}

/*
 * A member pulls its bucket's centroid towards itself. Among n members, its squared
 * distance from the centroid of the other n - 1 is (n / (n - 1))^2 times as large, which
 * is more by about 2 / (n - 1). That is the distance that another bucket must beat.
 */
static float
leave_one_out_bias(uint32_t size)
{
	return size > 1 ? 2 / (float) (size - 1) : INFINITY;
}

static void
note_changed_neighbour(PfoReassigner *reassigner, uint32_t bucket, const uint32_t *list,
					   int listed)
{
	for (int i = 0; i < listed && i < MAX_CHANGED_NEIGHBOURS; i++)
	{
		Bucket *other = &reassigner->states[list[i]];

		if (other->changed_count < MAX_CHANGED_NEIGHBOURS)
			other->changed[other->changed_count++] = bucket;
	}
}

/* Labels the members that leave, among those at "start", and returns how many stay. */
static uint32_t
reassign_members(PfoReassigner *reassigner, uint32_t bucket, uint32_t start,
				 uint32_t count, bool dissolve)
{
	uint32_t list[NEIGHBOURS_PER_ROUND];
	uint32_t staying = 0;
	int listed;

	load_members(reassigner, start, count,
				 dissolve
					 ? INFINITY
					 : leave_one_out_bias(pfo_bucket_size(reassigner->buckets, bucket)));
	rank_neighbours(reassigner, bucket);
	for (int round = 0; (listed = next_neighbours(reassigner, list)) > 0; round++)
	{
		if (round == 0 && !dissolve && bucket < reassigner->open &&
			start == pfo_bucket_start(reassigner->buckets, bucket))
			note_changed_neighbour(reassigner, bucket, list, listed);
		if (compare_with(reassigner, count, list, listed) <= MIN_MOVED_SHARE * count)
			break;
	}
	for (uint32_t i = 0; i < count; i++)
	{
		const Member *member = &reassigner->members[i];

		if (member->best == NOWHERE ||
			(member->score > 0 &&
			 member->own + member->score >
				 MAX_SQUARED_RADII * radius_of(reassigner, member->best)))
			staying++;
		else
		{
			reassigner->labels[start + i] = member->best;
			reassigner->states[member->best].gained_members = true;
		}
	}
	return staying;
}

static uint32_t
reassign_all(PfoReassigner *reassigner, uint32_t bucket, bool dissolve)
{
	uint32_t start = pfo_bucket_start(reassigner->buckets, bucket);
	uint64_t size = reassigner->buckets->ends[bucket] - start;
	uint64_t parts = (size + PFO_BATCH_MAX - 1) / PFO_BATCH_MAX;
	uint32_t staying = 0;

	for (uint64_t part = 0; part < parts; part++)
		staying +=
			reassign_members(reassigner, bucket, start + part * size / parts,
							 (part + 1) * size / parts - part * size / parts, dissolve);
	return staying;
}

void
pfo_reassign_bucket(PfoReassigner *reassigner, uint32_t bucket, uint32_t least)
{
	Bucket not_open = {0};
	Bucket *state = bucket < reassigner->open ? &reassigner->states[bucket] : &not_open;
	uint32_t staying = pfo_bucket_size(reassigner->buckets, bucket);

	PFO_ASSERT(!state->reassigned);
	if (bucket >= reassigner->open)
		compute_centroid(reassigner, bucket);
	pfo_kmeans_set_origin(reassigner->near, centroid_of(reassigner, bucket));
	if (state->gained_members)
		least = 0;
	if (staying >= least)
		staying = reassign_all(reassigner, bucket, false);
	if (staying > 0 && staying < least)
		staying = reassign_all(reassigner, bucket, true);
	state->reassigned = true;
	state->dissolved = staying == 0 && !state->gained_members;
}

void
pfo_reassign_neighbours(PfoReassigner *reassigner)
{
	for (uint32_t bucket = 0; bucket < reassigner->open; bucket++)
	{
		Bucket *state = &reassigner->states[bucket];
		uint32_t start = pfo_bucket_start(reassigner->buckets, bucket);
		uint32_t size = reassigner->buckets->ends[bucket] - start;
		int listed = 0;

		for (int i = 0; i < state->changed_count; i++)
			if (!reassigner->states[state->changed[i]].dissolved)
				state->changed[listed++] = state->changed[i];
		if (state->reassigned || listed == 0 || size > PFO_BATCH_MAX)
			continue;
		pfo_kmeans_set_origin(reassigner->near, centroid_of(reassigner, bucket));
		load_members(reassigner, start, size, leave_one_out_bias(size));
		compare_with(reassigner, size, state->changed, listed);
		for (uint32_t i = 0; i < size; i++)
			if (reassigner->members[i].best != NOWHERE)
				reassigner->labels[start + i] = reassigner->members[i].best;
	}
}
