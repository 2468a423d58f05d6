/*
 * Multi-probe names every slot once, in order of key distance.
 */
#include "core/multiprobe.h"
#include "shapes.h"

#define PADDED 64

typedef struct Search
{
	const PfoLshShape *shape;
	PfoMultiProbe *multiprobe;
	uint64_t own[PFO_MAX_TABLES];
	float costs[PFO_MAX_TABLES][PFO_MAX_ADDRESS_BITS];
	float latest;
} Search;

static Search *
begin(const PfoLshShape *shape, double scale)
{
	Search *search = pfo_alloc(sizeof(Search));
	PfoLshHasher *hasher = pfo_lsh_create(shape, PADDED, 1);
	float *query = random_floats(PADDED, scale);

	search->shape = shape;
	search->multiprobe = pfo_multiprobe_begin(shape, hasher, query);
	search->latest = 0;
	for (int t = 0; t < shape->tables; t++)
		search->own[t] = pfo_lsh_address_costs(hasher, t, query, search->costs[t]);
	return search;
}

static double
key_distance(const Search *search, const PfoProbe *probe)
{
	uint64_t differing = probe->address ^ search->own[probe->table];
	double distance = 0;

	for (int i = 0; i < pfo_level_bits(search->shape, probe->level); i++)
		if (differing >> (pfo_address_bits(search->shape) - 1 - i) & 1)
			distance += search->costs[probe->table][i];
	return distance;
}

static bool
next(Search *search, PfoProbe *probe)
{
	if (!pfo_multiprobe_next(search->multiprobe, probe))
		return false;

	int below =
		pfo_address_bits(search->shape) - pfo_level_bits(search->shape, probe->level);

	CHECK_RANGE(probe->table, 0, search->shape->tables - 1);
	CHECK_EQUAL(probe->address >> below << below, probe->address);
	CHECK_EQUAL(probe->address >> pfo_address_bits(search->shape), 0);
	CHECK(probe->cost >= search->latest);
	search->latest = probe->cost;
	return true;
}

/* Descends into some slots, at once or only when no other is left. */
static void
check_whole_search(const PfoLshShape *shape, double scale, bool late)
{
	Search *search = begin(shape, scale);
	int bits = pfo_address_bits(shape);
	uint16_t *levels_seen = ARRAY(uint16_t, shape->tables << bits);
	PfoProbe *waiting = pfo_alloc(sizeof(PfoProbe) * (2U * shape->tables << bits));
	int waiting_count = 0;
	int expected = shape->tables << pfo_level_bits(shape, 0);
	PfoProbe probe;

	do
	{
		if (waiting_count > 0)
			pfo_multiprobe_descend(search->multiprobe, &waiting[--waiting_count]);
		for (; next(search, &probe); expected--)
		{
			uint16_t *seen =
				&levels_seen[((uint64_t) probe.table << bits) + probe.address];
			int more = pfo_level_bits(shape, probe.level + 1) -
					   pfo_level_bits(shape, probe.level);

			CHECK(probe.level >= 0 && probe.level < 16);
			CHECK(!(*seen >> probe.level & 1));
			*seen |= 1 << probe.level;
			CHECK(late || fabs(probe.cost - key_distance(search, &probe)) < 1e-4);
			if (random_between(0, 3) == 0)
				continue;
			expected += more > 0 ? 1 << more : 0;
			if (late)
				waiting[waiting_count++] = probe;
			else
				pfo_multiprobe_descend(search->multiprobe, &probe);
		}
	} while (waiting_count > 0);
	CHECK_EQUAL(expected, 0);
	pfo_multiprobe_end(search->multiprobe);
}

TEST(multiprobe_names_each_slot_once_in_order)
{
	static const PfoLshShape shapes[] = {{1, 0, 0, 1, 1, 1},
										 {3, 2, 1, 2, 3, 9},
										 {2, 0, 0, 1, 1, 12},
										 {64, 1, 2, 4, 10, 5},
										 {2, 4, 4, 4, 2, 9}};

	for (int i = 0; i < COUNT_OF(shapes); i++)
	{
		describe("shape %d", i);
		check_whole_search(&shapes[i], 1, false);
		check_whole_search(&shapes[i], 0, false);
		check_whole_search(&shapes[i], 1, true);
	}
}

static void
check_own_slots_first(const PfoLshShape *shape, double scale)
{
	Search *search = begin(shape, scale);
	int levels = 1;
	PfoProbe probe;

	while (pfo_level_bits(shape, levels - 1) < pfo_address_bits(shape))
		levels++;
	for (int i = 0; i < 3000 && next(search, &probe); i++)
	{
		CHECK(i >= shape->tables || (probe.table == i && probe.level == 0));
		CHECK((probe.cost == 0) == (i < levels * shape->tables));
		CHECK_NEAR(probe.cost, key_distance(search, &probe), 1e-4);
		pfo_multiprobe_descend(search->multiprobe, &probe);
	}
}

TEST(multiprobe_starts_with_the_querys_own_slots)
{
	for (int i = 0; i < COUNT_OF(odd_shapes); i++)
	{
		describe("shape %d", i);
		check_own_slots_first(&odd_shapes[i], 1);
		check_own_slots_first(&odd_shapes[i], 0);
	}
}
