/*
 * Moving items between buckets. A bucket's members meet the other buckets' means a
 * few at a time, from the nearest on, until those stop winning any. So a wide bucket
 * looks far, and one that stands apart looks no farther than its first neighbours.
 */
#include "core/moves.h"

#include <math.h>
#include <string.h>

/* The neighbours that members meet at a time. */
#define ROUND 16

/* No more rounds follow one that wins no more than this share of the members. */
#define MISPLACED 0.02

/* A member is far from a bucket at this many times its squared radius. */
#define FAR 4
#define RADIUS_MEMBERS 4

/* Buckets are ranked by a tournament, in groups of this many. */
#define HEAT 64

/* A settled bucket may take members from this many of its neighbours. */
#define RIVALS 12

#define NOWHERE UINT32_MAX

typedef struct Bucket
{
	float radius; /* squared */
	bool settled;
	bool joined; /* by an item from another bucket, so it must stay */
	bool closed;
	uint8_t rival_count;
	uint32_t rivals[RIVALS]; /* settled buckets that have this one for a neighbour */
} Bucket;

/* An item of the bucket in hand. */
typedef struct Member
{
	float step;
	float own;	 /* its squared distance from that bucket's mean */
	float score; /* how much more that is from the best other one's */
	uint32_t best;
} Member;

struct PfoMover
{
	const PfoItems *items;
	const PfoBuckets *buckets;
	uint32_t open;
	uint32_t *labels;
	Bucket *states;
	float *means; /* of each open bucket, and then of one other */
	PfoCodec rough;
	PfoCells *all;	/* a rough cell for every open bucket */
	PfoCells *near; /* one for each neighbour in the round */
	float *heats;	/* the least score in each group */
	int8_t *points; /* of the members, rounded */
	Member members[PFO_BATCH_MAX];
};

size_t
pfo_mover_bucket_size(int padded)
{
	return sizeof(Bucket) + (padded + 6) * sizeof(float) +
		   (padded < PFO_ROUGH_COORDINATES ? padded : PFO_ROUGH_COORDINATES);
}

static float *
mean_of(const PfoMover *mover, uint32_t bucket)
{
	return mover->means + (size_t) (bucket < mover->open ? bucket : mover->open) *
							  mover->items->codec->padded;
}

static const PfoSketch *
item_at(const PfoMover *mover, uint32_t place)
{
	const PfoBuckets *buckets = mover->buckets;

	pfo_prefetch_item(mover->items, buckets->numbers, place,
					  buckets->ends[buckets->count - 1]);
	return pfo_item(mover->items, buckets->numbers[place]);
}

static void
compute_mean(PfoMover *mover, uint32_t bucket)
{
	uint32_t start = pfo_bucket_start(mover->buckets, bucket);
	uint32_t end = mover->buckets->ends[bucket];
	float *mean = mean_of(mover, bucket);

	pfo_poll();
	for (uint32_t i = start; i < end; i++)
		pfo_cells_decode(mover->near, item_at(mover, i), i > start ? mean : NULL, mean);
	pfo_kernels->combine(mean, 1 / (float) (end - start), mean, 0, mean,
						 mover->items->codec->padded);
}

/* From a few members. */
static float
radius_of(PfoMover *mover, uint32_t bucket)
{
	uint32_t start = pfo_bucket_start(mover->buckets, bucket);
	uint64_t size = mover->buckets->ends[bucket] - start;
	int padded = mover->items->codec->padded;
	float *point = mover->near->scratch;
	Bucket *state = &mover->states[bucket];

	if (state->radius >= 0)
		return state->radius;
	state->radius = 0;
	for (int i = 0; i < RADIUS_MEMBERS; i++)
	{
		uint32_t number = mover->buckets->numbers[start + i * size / RADIUS_MEMBERS];

		pfo_cells_decode(mover->near, pfo_item(mover->items, number), NULL, point);
		pfo_kernels->combine(point, 1, point, -1, mean_of(mover, bucket), padded);
		state->radius += pfo_kernels->dot(point, point, padded) / RADIUS_MEMBERS;
	}
	return state->radius;
}

PfoMover *
pfo_mover_begin(const PfoItems *items, const PfoBuckets *buckets, uint32_t open,
				uint32_t *labels)
{
	size_t padded = items->codec->padded;
	double unit =
		pfo_typical_length(items, buckets->numbers, buckets->ends[buckets->count - 1]);
	PfoMover *mover = pfo_alloc(sizeof(PfoMover));
	PfoItems rough = pfo_rough_items(items, &mover->rough);

	mover->items = items;
	mover->buckets = buckets;
	mover->open = open;
	mover->labels = labels;
	mover->states = pfo_alloc(open * sizeof(Bucket));
	mover->means = pfo_alloc((open + 1) * padded * sizeof(float));
	mover->all = pfo_cells_create(&rough, (int) open, unit);
	mover->near = pfo_cells_create(items, ROUND, unit);
	mover->heats = pfo_alloc((open / HEAT + 1) * sizeof(float));
	mover->points = pfo_alloc(PFO_BATCH_MAX * padded);
	for (uint32_t b = 0; b < open; b++)
	{
		mover->states[b] = (Bucket){.radius = -1};
		compute_mean(mover, b);
		pfo_cells_set_mean(mover->all, (int) b, mean_of(mover, b));
	}
	for (uint32_t b = 0; b < buckets->count; b++)
		for (uint32_t i = pfo_bucket_start(buckets, b); i < buckets->ends[b]; i++)
			labels[i] = b;
	return mover;
}

void
pfo_mover_end(PfoMover *mover)
{
	pfo_free(mover->points);
	pfo_free(mover->heats);
	pfo_cells_free(mover->near);
	pfo_cells_free(mover->all);
	pfo_free(mover->means);
	pfo_free(mover->states);
	pfo_free(mover);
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
run_heat(PfoMover *mover, uint32_t heat)
{
	uint32_t left = mover->open - heat * HEAT;

	mover->heats[heat] =
		least_of(mover->all->scores + (size_t) heat * HEAT, left < HEAT ? left : HEAT);
}

static void
rank_neighbours(PfoMover *mover, uint32_t bucket)
{
	pfo_cells_nearest_point(mover->all, mean_of(mover, bucket));
	if (bucket < mover->open)
		mover->all->scores[bucket] = INFINITY;
	for (uint32_t heat = 0; heat * HEAT < mover->open; heat++)
		run_heat(mover, heat);
}

/* Lists the next round of neighbours, and returns how many there are. */
static int
next_neighbours(PfoMover *mover, uint32_t *list)
{
	float *scores = mover->all->scores;
	int count = 0;

	while (count < ROUND)
	{
		float least = least_of(mover->heats, (mover->open + HEAT - 1) / HEAT);
		uint32_t heat = 0;
		uint32_t bucket;

		if (!(least < INFINITY))
			break;
		while (mover->heats[heat] != least)
			heat++;
		for (bucket = heat * HEAT; scores[bucket] != least;)
			bucket++;
		scores[bucket] = INFINITY;
		run_heat(mover, heat);
		if (!mover->states[bucket].closed)
			list[count++] = bucket;
	}
	return count;
}

/* Takes in hand up to PFO_BATCH_MAX members of the bucket that is the origin. */
static void
load_members(PfoMover *mover, uint32_t start, uint32_t count, float handicap)
{
	PfoCells *near = mover->near;
	size_t padded = near->codec->padded;

	pfo_poll();
	for (uint32_t i = 0; i < count; i++)
	{
		Member *member = &mover->members[i];

		member->step =
			pfo_cells_round(near, item_at(mover, start + i), mover->points + i * padded);
		member->own = pfo_kernels->dot(near->scratch, near->scratch, (int) padded);
		member->score = handicap < INFINITY ? handicap * member->own : INFINITY;
		member->best = NOWHERE;
	}
}

/* Returns how many of the members in hand found a nearer bucket in the list. */
static uint32_t
meet(PfoMover *mover, uint32_t count, const uint32_t *list, int listed)
{
	PfoCells *near = mover->near;
	size_t padded = near->codec->padded;
	uint32_t wins = 0;

	near->count = listed;
	for (int i = 0; i < listed; i++)
	{
		if (i + 1 < listed)
			pfo_prefetch(mean_of(mover, list[i + 1]), padded * sizeof(float));
		pfo_cells_set_mean(near, i, mean_of(mover, list[i]));
	}
	for (uint32_t i = 0; i < count; i++)
	{
		Member *member = &mover->members[i];
		int place =
			pfo_cells_nearest_rounded(near, mover->points + i * padded, member->step);

		if (near->scores[place] < member->score)
		{
			member->score = near->scores[place];
			member->best = list[place];
			wins++;
		}
	}
	return wins;
}

/*
 * A member draws its bucket's mean towards itself. Its squared distance from the mean
 * of the others is more by this share, and that is what other buckets must beat.
 */
static float
handicap_of(uint32_t size)
{
	return size > 1 ? 2 / (float) (size - 1) : INFINITY;
}

static void
add_rival(PfoMover *mover, uint32_t bucket, const uint32_t *list, int listed)
{
	for (int i = 0; i < listed && i < RIVALS; i++)
	{
		Bucket *other = &mover->states[list[i]];

		if (other->rival_count < RIVALS)
			other->rivals[other->rival_count++] = bucket;
	}
}

/* Labels the members that leave, among those at "start", and returns how many stay. */
static uint32_t
send_members(PfoMover *mover, uint32_t bucket, uint32_t start, uint32_t count,
			 bool disband)
{
	uint32_t list[ROUND];
	uint32_t staying = 0;
	int listed;

	load_members(mover, start, count,
				 disband ? INFINITY
						 : handicap_of(pfo_bucket_size(mover->buckets, bucket)));
	rank_neighbours(mover, bucket);
	for (int round = 0; (listed = next_neighbours(mover, list)) > 0; round++)
	{
		if (round == 0 && !disband && bucket < mover->open &&
			start == pfo_bucket_start(mover->buckets, bucket))
			add_rival(mover, bucket, list, listed);
		if (meet(mover, count, list, listed) <= MISPLACED * count)
			break;
	}
	for (uint32_t i = 0; i < count; i++)
	{
		const Member *member = &mover->members[i];

		if (member->best == NOWHERE ||
			(member->score > 0 &&
			 member->own + member->score > FAR * radius_of(mover, member->best)))
			staying++;
		else
		{
			mover->labels[start + i] = member->best;
			mover->states[member->best].joined = true;
		}
	}
	return staying;
}

static uint32_t
send_all(PfoMover *mover, uint32_t bucket, bool disband)
{
	uint32_t start = pfo_bucket_start(mover->buckets, bucket);
	uint64_t size = mover->buckets->ends[bucket] - start;
	uint64_t parts = (size + PFO_BATCH_MAX - 1) / PFO_BATCH_MAX;
	uint32_t staying = 0;

	for (uint64_t part = 0; part < parts; part++)
		staying += send_members(mover, bucket, start + part * size / parts,
								(part + 1) * size / parts - part * size / parts, disband);
	return staying;
}

void
pfo_mover_settle(PfoMover *mover, uint32_t bucket, uint32_t least)
{
	Bucket not_open = {0};
	Bucket *state = bucket < mover->open ? &mover->states[bucket] : &not_open;
	uint32_t staying = pfo_bucket_size(mover->buckets, bucket);

	if (bucket >= mover->open)
		compute_mean(mover, bucket);
	pfo_cells_set_origin(mover->near, mean_of(mover, bucket));
	if (state->joined)
		least = 0;
	if (staying >= least)
		staying = send_all(mover, bucket, false);
	if (staying > 0 && staying < least)
		staying = send_all(mover, bucket, true);
	state->settled = true;
	state->closed = staying == 0 && !state->joined;
}

void
pfo_mover_draw_neighbours(PfoMover *mover)
{
	for (uint32_t bucket = 0; bucket < mover->open; bucket++)
	{
		Bucket *state = &mover->states[bucket];
		uint32_t start = pfo_bucket_start(mover->buckets, bucket);
		uint32_t size = mover->buckets->ends[bucket] - start;
		int listed = 0;

		for (int i = 0; i < state->rival_count; i++)
			if (!mover->states[state->rivals[i]].closed)
				state->rivals[listed++] = state->rivals[i];
		if (state->settled || listed == 0 || size > PFO_BATCH_MAX)
			continue;
		pfo_cells_set_origin(mover->near, mean_of(mover, bucket));
		load_members(mover, start, size, handicap_of(size));
		meet(mover, size, state->rivals, listed);
		for (uint32_t i = 0; i < size; i++)
			if (mover->members[i].best != NOWHERE)
				mover->labels[start + i] = mover->members[i].best;
	}
}
