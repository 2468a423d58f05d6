/*
 * Hyperplanes, the keys and partitions that they give, and the cost of being
 * wrong about each bit. Addresses are part of the stored format.
 *
 * Vectors arrive randomly rotated, so a coordinate's axis is already a random
 * hyperplane. When there are fewer coordinates than bits in all the keys, a
 * hyperplane is a signed sum of a few, so that tables do not repeat each other.
 */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#include "core/assert.h"
#include "core/lsh.h"
#include "core/memory.h"
#include "core/random.h"

/* For pfo_random_start(): "keys" in ASCII. */
#define PURPOSE_KEYS UINT64_C(0x6b657973)

/* The coordinates in one such signed sum. */
#define MIXED_ELEMENTS 3

/* How many coordinates tell a vector's scale. After rotation any will do. */
#define SCALE_SAMPLE 128

/*
 * A cost is the log of the odds that a near neighbour shares the bit. If it
 * lies z standard deviations from the hyperplane, that is close to 1.7 z; and a
 * projection of average size is at z = 0.95 for a neighbour 40 degrees away.
 */
#define COST_PER_DEVIATION 1.7F
#define AVERAGE_KEY_COST (0.95 * COST_PER_DEVIATION)

/* No bit is free, so that only a query's own slots cost nothing. */
#define MIN_COST 0.001F
#define MAX_COST 30.0F

/* One non-zero element of a hyperplane's normal. */
typedef struct PlaneElement
{
	uint16_t coordinate;
	int16_t sign;
} PlaneElement;

struct PfoLshHasher
{
	PfoLshShape shape;
	int padded;
	int elements_per_bit;
	uint32_t voters; /* the key bits that decide a partition: an odd number, so no tie */
	uint32_t salt;
	uint32_t partition_planes[PFO_MAX_TABLES][PFO_MAX_PARTITION_BITS];
	PlaneElement elements[]; /* by table, then by key bit from the highest */
};

/*
 * Deals coordinates like cards, starting a fresh deck when too few are left for
 * a bit. So they are all used about equally, and no bit has one twice.
 */
static void
deal_elements(PfoLshHasher *hasher, int count, PfoRandom *random)
{
	uint16_t *deck = pfo_alloc(sizeof(uint16_t) * (size_t) hasher->padded);
	int left = 0;

	for (int i = 0; i < count; i++)
	{
		uint32_t pick;

		if (left == 0 ||
			(i % hasher->elements_per_bit == 0 && left < hasher->elements_per_bit))
			for (left = 0; left < hasher->padded; left++)
				deck[left] = (uint16_t) left;
		pick = pfo_random_below(random, (uint32_t) left);
		hasher->elements[i].coordinate = deck[pick];
		hasher->elements[i].sign = (int16_t) (pfo_random_below(random, 2) ? 1 : -1);
		deck[pick] = deck[--left];
	}
	pfo_free(deck);
}

PfoLshHasher *
pfo_lsh_create(const PfoLshShape *shape, int padded, uint64_t seed)
{
	PfoRandom random = pfo_random_start(seed, PURPOSE_KEYS);
	int bits = shape->tables * shape->key_bits;
	int elements_per_bit = padded >= bits ? 1 : MIXED_ELEMENTS;
	int count = padded > 0 ? bits * elements_per_bit : 0;
	PfoLshHasher *hasher =
		pfo_alloc(sizeof(PfoLshHasher) + sizeof(PlaneElement) * (size_t) count);

	PFO_ASSERT(shape->tables <= PFO_MAX_TABLES && shape->key_bits <= PFO_MAX_KEY_BITS);
	PFO_ASSERT(shape->partition_bits <= PFO_MAX_PARTITION_BITS);
	hasher->shape = *shape;
	hasher->padded = padded;
	hasher->elements_per_bit = elements_per_bit;
	hasher->voters = (UINT32_C(1) << ((shape->key_bits - 1) | 1)) - 1;
	hasher->salt = (uint32_t) pfo_random_next(&random);
	for (int table = 0; table < shape->tables; table++)
		for (int i = 0; i < shape->partition_bits; i++)
			hasher->partition_planes[table][i] = (uint32_t) pfo_random_next(&random);
	if (padded > 0)
		deal_elements(hasher, count, &random);
	return hasher;
}

/* The compiler's builtin is a library call, unless the build assumes a newer CPU. */
static inline int
count_ones(uint32_t x)
{
	x -= (x >> 1) & 0x55555555;
	x = (x & 0x33333333) + ((x >> 2) & 0x33333333);
	return (int) ((((x + (x >> 4)) & 0x0f0f0f0f) * 0x01010101) >> 24);
}

/* Planes and keys are both vectors of +-1, so their product counts agreements. */
static uint64_t
address_of_key(const PfoLshHasher *hasher, int table, uint32_t key)
{
	int half = (hasher->shape.key_bits - 1) / 2;
	uint64_t partition = 0;

	for (int i = 0; i < hasher->shape.partition_bits; i++)
	{
		uint32_t agreeing = ~(key ^ hasher->partition_planes[table][i]) & hasher->voters;

		partition = partition << 1 | (count_ones(agreeing) > half);
	}
	return partition << hasher->shape.key_bits | key;
}

static inline float
mixed_projection(const PlaneElement *elements, const float *x)
{
	float sum = 0;

	for (int i = 0; i < MIXED_ELEMENTS; i++)
		sum += (float) elements[i].sign * x[elements[i].coordinate];
	return sum;
}

static inline const PlaneElement *
table_elements(const PfoLshHasher *hasher, int table)
{
	return &hasher->elements[(ptrdiff_t) table * hasher->shape.key_bits *
							 hasher->elements_per_bit];
}

uint64_t
pfo_lsh_address(const PfoLshHasher *hasher, int table, const float *x)
{
	const PlaneElement *elements = table_elements(hasher, table);
	uint32_t key = 0;

	PFO_ASSERT(hasher->padded > 0 && table >= 0 && table < hasher->shape.tables);
	if (hasher->elements_per_bit == 1)
		for (int bit = 0; bit < hasher->shape.key_bits; bit++)
			key = key * 2 + (x[elements[bit].coordinate] > 0);
	else
		for (int bit = 0; bit < hasher->shape.key_bits; bit++, elements += MIXED_ELEMENTS)
			key = key * 2 + (mixed_projection(elements, x) > 0);
	return address_of_key(hasher, table, key);
}

/* Also turns a NaN into a cost. */
static inline float
clamp_cost(float cost)
{
	cost = cost > MIN_COST ? cost : MIN_COST;
	return cost < MAX_COST ? cost : MAX_COST;
}

/* The mean size of a projection. It is the same in every table, so costs compare. */
static double
average_projection(const PfoLshHasher *hasher, const float *x)
{
	int count = hasher->padded < SCALE_SAMPLE ? hasher->padded : SCALE_SAMPLE;
	double lanes[4] = {0};

	for (int i = 0; i < count; i += 4)
		for (int j = 0; j < 4; j++)
			lanes[j] += fabsf(x[i + j]);
	return (lanes[0] + lanes[1] + lanes[2] + lanes[3]) / count *
		   sqrt(hasher->elements_per_bit);
}

static void
key_costs(const PfoLshHasher *hasher, int table, const float *x, float *costs)
{
	const PlaneElement *elements = table_elements(hasher, table);
	double average = average_projection(hasher, x);
	double scale = average > 0 ? AVERAGE_KEY_COST / average : 0;

	for (int bit = 0; bit < hasher->shape.key_bits;
		 bit++, elements += hasher->elements_per_bit)
	{
		float projection = hasher->elements_per_bit == 1 ? x[elements->coordinate]
														 : mixed_projection(elements, x);

		costs[bit] = clamp_cost((float) (fabsf(projection) * scale));
	}
}

/*
 * The mean of a neighbour's bit, as +1 where it is the query's and -1 where it
 * is not: tanh(cost / 2), by a Pade approximant that reaches 1 at 3.
 */
static inline float
expected_agreement(float cost)
{
	float x = cost < 6 ? cost / 2 : 3;

	return x * (27 + x * x) / (27 + 9 * x * x);
}

/*
 * A partition bit is a vote among key bits. A neighbour's vote count is about normal,
 * and the cost follows from how many deviations its mean lies on the query's side.
 */
static void
partition_costs(const PfoLshHasher *hasher, int table, uint64_t address, float *costs)
{
	int bits = pfo_address_bits(&hasher->shape);
	int voters = count_ones(hasher->voters);
	float means[PFO_MAX_KEY_BITS];
	float variance = 0.25F; /* a floor, for keys whose every bit is sure */

	for (int j = 0; j < voters; j++)
	{
		means[j] = expected_agreement(costs[bits - 1 - j]);
		variance += 1 - means[j] * means[j];
	}
	for (int i = 0; i < hasher->shape.partition_bits; i++)
	{
		uint32_t against = (uint32_t) address ^ hasher->partition_planes[table][i];
		bool outcome = address >> (bits - 1 - i) & 1;
		float votes = 0;

		for (int j = 0; j < voters; j++)
			votes += (float) (1 - 2 * (int) (against >> j & 1)) * means[j];
		costs[i] =
			clamp_cost(COST_PER_DEVIATION * (outcome ? votes : -votes) / sqrtf(variance));
	}
}

uint64_t
pfo_lsh_address_costs(const PfoLshHasher *hasher, int table, const float *x, float *costs)
{
	uint64_t address = pfo_lsh_address(hasher, table, x);

	key_costs(hasher, table, x, &costs[hasher->shape.partition_bits]);
	partition_costs(hasher, table, address, costs);
	return address;
}

/* Each step can be undone, so no two coordinates share a key of 32 bits. */
uint64_t
pfo_lsh_term_address(const PfoLshHasher *hasher, uint32_t coordinate)
{
	uint32_t hash = coordinate ^ hasher->salt;

	hash = (hash ^ (hash >> 16)) * UINT32_C(0x85ebca6b);
	hash = (hash ^ (hash >> 13)) * UINT32_C(0xc2b2ae35);
	hash ^= hash >> 16;
	return address_of_key(hasher, 0, hash >> (PFO_MAX_KEY_BITS - hasher->shape.key_bits));
}
