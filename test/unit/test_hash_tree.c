/*
 * Hash trees against a list of what was inserted: alone, when room runs out, with
 * threads, and after a writer is killed.
 */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "core/hash_tree.h"
#include "shapes.h"

/* Value i is filed in table i % L, under addresses[i]. */
typedef struct Model
{
	const PfoLshShape *shape;
	PfoTrees *trees;
	uint64_t *addresses;
	int count;
} Model;

/* Fewer distinct addresses than values make runs of equal keys; near ones, deep trees. */
static Model
make_model(const PfoLshShape *shape, int count, int distinct, size_t room)
{
	Model model = {shape,
				   pfo_trees_init(pfo_alloc(pfo_trees_size(shape, room)), shape, room),
				   ARRAY(uint64_t, count), count};

	for (int i = 0; i < count; i++)
		if (i >= distinct)
			model.addresses[i] = model.addresses[random_between(0, distinct - 1)];
		else if (i % 4 == 3)
			model.addresses[i] =
				model.addresses[0] ^ random_address(shape) >> random_between(0, 39);
		else
			model.addresses[i] = random_address(shape);
	return model;
}

static bool
insert(const Model *model, int i)
{
	return pfo_trees_insert(model->trees, i % model->shape->tables, model->addresses[i],
							(uint32_t) i);
}

static uint32_t
key_of(const Model *model, uint32_t i)
{
	return (uint32_t) (model->addresses[i] % (UINT64_C(1) << model->shape->key_bits));
}

/* Whether a value is in its bucket once, among leaves that are all whole. */
static bool
holds(const Model *model, int i)
{
	const PfoLeaf *leaf;
	int found = 0;

	if (pfo_trees_find(model->trees, i % model->shape->tables, model->addresses[i],
					   PFO_DEEPEST_LEVEL, &leaf) != PFO_SLOT_BUCKET)
		return false;
	for (; leaf; leaf = pfo_trees_next(model->trees, leaf))
	{
		if (leaf->value >= (uint32_t) model->count ||
			leaf->key != key_of(model, leaf->value))
			return false;
		found += leaf->value == (uint32_t) i;
	}
	return found == 1;
}

/* The paper's rule: a slot is a directory if it covers over t leaves and two keys. */
static PfoSlotKind
check_slot(const Model *model, int table, uint64_t address, int level)
{
	const PfoLshShape *shape = model->shape;
	int below = pfo_address_bits(shape) - pfo_level_bits(shape, level);
	const PfoLeaf *leaf = NULL;
	/* Level -1, a tree's own slot, can be asked for only while it has no directory. */
	PfoSlotKind kind =
		pfo_trees_find(model->trees, table, address, level < 0 ? 0 : level, &leaf);
	int *members = pfo_alloc(sizeof(int) * (size_t) model->count);
	int count = 0;
	bool mixed = false;

	for (int i = table; i < model->count; i += shape->tables)
		if ((model->addresses[i] ^ address) >> below == 0)
		{
			members[count++] = i;
			mixed |= model->addresses[i] != model->addresses[members[0]];
		}
	if (mixed && count > shape->bucket_size)
	{
		CHECK(level < 0 || kind == PFO_SLOT_DIRECTORY);
		kind = PFO_SLOT_DIRECTORY;
	}
	else
	{
		CHECK_EQUAL(kind, count ? PFO_SLOT_BUCKET : PFO_SLOT_EMPTY);
		for (; count > 0; leaf = pfo_trees_next(model->trees, leaf))
			CHECK(leaf && leaf->value == (uint32_t) members[--count]);
		CHECK(leaf == NULL);
	}
	pfo_free(members);
	return kind;
}

static void
check_paths(const Model *model)
{
	for (int i = 0; i < model->count; i += 7)
	{
		uint64_t address = i % 3 ? model->addresses[i] : random_address(model->shape);
		int level = -1;

		while (check_slot(model, i % model->shape->tables, address, level) ==
			   PFO_SLOT_DIRECTORY)
			level++;
	}
}

TEST(trees_match_the_model)
{
	for (int s = 0; s < COUNT_OF(odd_shapes); s++)
		for (int distinct = 3; distinct <= 3000; distinct *= 10)
		{
			Model model = make_model(&odd_shapes[s], 3000, distinct, 50000);

			describe("shape %d, %d addresses", s, distinct);
			for (int i = 0; i < model.count; i++)
				CHECK(insert(&model, i));
			check_paths(&model);
			pfo_free(model.trees);
		}
}

TEST(trees_hold_the_promised_leaves_and_then_refuse)
{
	for (int s = 0; s < COUNT_OF(odd_shapes); s++)
		for (int room = 0; room <= 1000; room += 500)
		{
			Model model = make_model(&odd_shapes[s], 60000, 60000, (size_t) room);
			size_t size = pfo_trees_size(model.shape, (size_t) room);
			int held = 0;
			void *before;

			describe("shape %d, room for %d", s, room);
			while (held < model.count && insert(&model, held))
				held++;
			CHECK_RANGE(held, room, model.count - 1);
			CHECK_RANGE((double) pfo_trees_used_bytes(model.trees),
						(double) held * sizeof(PfoLeaf), (double) size);
			for (int i = 0; i < held; i += i < room ? 1 : 97)
				CHECK(holds(&model, i));
			before = memcpy(pfo_alloc(size), model.trees, size);
			CHECK(!insert(&model, held));
			CHECK(same_bytes(before, model.trees, size));
		}
}

TEST(trees_move_a_run_of_equal_keys_without_copying)
{
	PfoTrees *trees = pfo_trees_init(pfo_alloc(pfo_trees_size(&paper_shape, 100001)),
									 &paper_shape, 100001);
	const PfoLeaf *before = NULL;
	const PfoLeaf *after = NULL;

	for (uint32_t i = 0; i < 100000; i++)
		CHECK(pfo_trees_insert(trees, 0, 42, i));
	CHECK_EQUAL(pfo_trees_find(trees, 0, 42, 0, &before), PFO_SLOT_BUCKET);
	CHECK_EQUAL(pfo_trees_directories(trees), 0);
	CHECK(pfo_trees_insert(trees, 0, 43, 0));
	CHECK_EQUAL(pfo_trees_directories(trees), 4);
	CHECK_EQUAL(pfo_trees_find(trees, 0, 42, 3, &after), PFO_SLOT_BUCKET);
	CHECK(after == before);
}

TEST(trees_have_bounded_sizes)
{
	PfoLshShape largest = {
		PFO_MAX_TABLES,	 PFO_MAX_PARTITION_BITS, PFO_MAX_TREE_BITS, 1, 10,
		PFO_MAX_KEY_BITS};

	CHECK_RANGE((double) pfo_trees_size(&paper_shape, 0), 0, 32e3);
	CHECK_RANGE((double) pfo_trees_size(&paper_shape, 10240), 0, 400e3);
	CHECK_RANGE((double) pfo_trees_size(&paper_shape, 122880), 0, 4e6);
	CHECK_RANGE((double) pfo_trees_size(&largest, 128000000), 128e6 * sizeof(PfoLeaf),
				0x1p33);
	CHECK_EQUAL(pfo_trees_size(&paper_shape, 1U << 30), SIZE_MAX);
	CHECK_EQUAL(pfo_trees_size(&paper_shape, SIZE_MAX), SIZE_MAX);
}

#define WRITERS 4
#define READERS 2

/* Few trees and narrow directories, so that buckets spread under the readers. */
static const PfoLshShape busy_shape = {2, 2, 0, 3, 2, 32};

typedef struct Race
{
	Model model;
	int passed[WRITERS]; /* atomic: each writer has inserted its values below this */
	int writers_begun;	 /* atomic */
	int failures;		 /* atomic */
} Race;

static int
partition_of(const Model *model, int i)
{
	return (int) (model->addresses[i] >> model->shape->key_bits);
}

static void *
write_partition(void *argument)
{
	Race *race = argument;
	int partition = __atomic_fetch_add(&race->writers_begun, 1, __ATOMIC_RELAXED);

	for (int i = 0; i < race->model.count; i++)
	{
		if (partition_of(&race->model, i) == partition && !insert(&race->model, i))
			__atomic_fetch_add(&race->failures, 1, __ATOMIC_RELAXED);
		__atomic_store_n(&race->passed[partition], i + 1, __ATOMIC_RELEASE);
		if (i % 1024 == 0)
			sched_yield();
	}
	return NULL;
}

/* Reads just behind each writer, and just ahead, where a leaf may be arriving. */
static void *
read_behind_writers(void *argument)
{
	Race *race = argument;
	int slowest;

	do
	{
		slowest = race->model.count;
		for (int partition = 0; partition < WRITERS; partition++)
		{
			int passed = __atomic_load_n(&race->passed[partition], __ATOMIC_ACQUIRE);

			for (int i = passed < 200 ? 0 : passed - 200;
				 i < passed + 50 && i < race->model.count; i++)
				if (partition_of(&race->model, i) == partition &&
					!holds(&race->model, i) && i < passed)
					__atomic_fetch_add(&race->failures, 1, __ATOMIC_RELAXED);
			slowest = passed < slowest ? passed : slowest;
		}
		sched_yield();
	} while (slowest < race->model.count);
	return NULL;
}

TEST(trees_serve_readers_beside_writers)
{
	Race race = {.model = make_model(&busy_shape, 40000, 40000, 80000)};
	pthread_t threads[READERS + WRITERS];

	/* Clusters, so that what is read shares buckets with what is being written. */
	for (int i = 0; i < race.model.count; i++)
		race.model.addresses[i] =
			i % 32 ? race.model.addresses[i - 1] ^ (uint64_t) random_between(0, 255)
				   : random_address(&busy_shape);
	for (int i = 0; i < COUNT_OF(threads); i++)
		CHECK_EQUAL(pthread_create(&threads[i], NULL,
								   i < READERS ? read_behind_writers : write_partition,
								   &race),
					0);
	for (int i = 0; i < COUNT_OF(threads); i++)
		CHECK_EQUAL(pthread_join(threads[i], NULL), 0);
	CHECK_EQUAL(race.failures, 0);
	CHECK(pfo_trees_directories(race.model.trees) > 5000);
	for (int i = 0; i < race.model.count; i++)
		CHECK(holds(&race.model, i));
}

/* Kills a process that inserts from *done on, once it is under way. */
static void
kill_a_writer(const Model *model, int *done)
{
	int start = *done;
	pid_t writer = fork();

	CHECK(writer >= 0);
	if (writer == 0)
	{
		for (int i = start; i < model->count && insert(model, i); i++)
			__atomic_store_n(done, i + 1, __ATOMIC_RELEASE);
		_exit(0);
	}
	while (__atomic_load_n(done, __ATOMIC_ACQUIRE) == start)
		if (waitpid(writer, NULL, WNOHANG) == writer)
			return;
	CHECK_EQUAL(kill(writer, SIGKILL), 0);
	CHECK_EQUAL(waitpid(writer, NULL, 0), writer);
}

TEST(trees_survive_killed_writers)
{
	Model model = make_model(&busy_shape, 100000, 100000, 0);
	size_t size = sizeof(int) + pfo_trees_size(&busy_shape, (size_t) model.count);
	int *done =
		mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	CHECK(done != MAP_FAILED);
	for (int i = 0; i < model.count; i++)
		model.addresses[i] = random_address(&busy_shape);
	model.trees = pfo_trees_init(done + 1, &busy_shape, (size_t) model.count);
	for (int kills = 0; kills < 30 && *done < model.count; kills++)
	{
		kill_a_writer(&model, done);
		*done += *done < model.count && holds(&model, *done);
	}
	for (int i = 0; i < model.count; i++)
		CHECK((i < *done || insert(&model, i)) && holds(&model, i));
	CHECK_EQUAL(munmap(done, size), 0);
}
