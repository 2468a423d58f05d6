/*
 * writers ADDRESSES THREADS actors|tree-locks|partition-locks
 *
 * Threads file a share each of the addresses in the core's hash trees. With
 * locks, a thread takes a mutex and updates the tree itself. With actors, it owns
 * some partitions and posts every other address to the owner. Prints the seconds
 * taken, once every address has been found again.
 */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "core/hash_tree.h"
#include "core/memory.h"
#include "program.h"

#define MAX_THREADS 256

/* Rows that a thread posts before it publishes them and reads its own mail. */
#define ROWS_PER_TURN 256
#define TURN (ROWS_PER_TURN * TABLES)
#define MAILBOX 32768

/* A ring from one thread to one other. A message is a place in the addresses. */
typedef struct Mailbox
{
	_Alignas(64) atomic_size_t posted;
	_Alignas(64) atomic_size_t taken;
	_Alignas(64) uint32_t messages[MAILBOX];
} Mailbox;

typedef struct Lock
{
	_Alignas(64) pthread_mutex_t mutex;
} Lock;

static PfoLshShape shape;
static PfoTrees *trees;
static const uint64_t *addresses;
static size_t rows;
static size_t threads;

static Lock *locks;
static int lock_bits; /* of an address, that choose its lock within a table */

static Mailbox *mailboxes;
static uint8_t *owners; /* of each partition of each table */
static atomic_size_t senders;

/* Numbers the partitions, or the trees, of all the tables. */
static inline size_t
region_of(size_t place, int bits)
{
	return place % TABLES << bits | addresses[place] >> (pfo_address_bits(&shape) - bits);
}

static inline size_t
share_start(size_t thread)
{
	return rows * thread / threads * TABLES;
}

static inline void
file(size_t place)
{
	if (!pfo_trees_insert(trees, (int) (place % TABLES), addresses[place],
						  (uint32_t) place))
		fail("the trees are full");
}

static void *
write_under_locks(void *argument)
{
	size_t self = (size_t) argument;
	size_t end = share_start(self + 1);

	for (size_t place = share_start(self); place < end; place++)
	{
		pthread_mutex_t *mutex = &locks[region_of(place, lock_bits)].mutex;

		pthread_mutex_lock(mutex);
		file(place);
		pthread_mutex_unlock(mutex);
	}
	return NULL;
}

/* Yields the core if there was no mail. */
static void
read_mail(size_t self, bool waiting)
{
	for (size_t sender = 0; sender < threads; sender++)
	{
		Mailbox *box = &mailboxes[sender * threads + self];
		size_t taken = atomic_load(&box->taken);
		size_t posted = atomic_load(&box->posted);

		waiting &= taken == posted;
		for (; taken < posted; taken++)
			file(box->messages[taken % MAILBOX]);
		atomic_store(&box->taken, taken);
	}
	if (waiting)
		sched_yield();
}

static void *
write_as_actors(void *argument)
{
	size_t self = (size_t) argument;
	size_t end = share_start(self + 1);
	Mailbox *outgoing = &mailboxes[self * threads];
	size_t posted[MAX_THREADS] = {0};

	for (size_t place = share_start(self); place < end;)
	{
		for (size_t to = 0; to < threads; to++)
			while (posted[to] + TURN > atomic_load(&outgoing[to].taken) + MAILBOX)
				read_mail(self, true);
		for (int i = 0; i < TURN && place < end; i++, place++)
		{
			size_t to = owners[region_of(place, shape.partition_bits)];

			outgoing[to].messages[posted[to]++ % MAILBOX] = (uint32_t) place;
		}
		for (size_t to = 0; to < threads; to++)
			atomic_store(&outgoing[to].posted, posted[to]);
		read_mail(self, false);
	}
	atomic_fetch_sub(&senders, 1);
	while (atomic_load(&senders) > 0)
		read_mail(self, true);
	read_mail(self, false);
	return NULL;
}

static void
prepare_locks(int bits)
{
	lock_bits = bits;
	locks = pfo_alloc(sizeof(Lock) * TABLES << bits);
	for (int i = 0; i < TABLES << bits; i++)
		pthread_mutex_init(&locks[i].mutex, NULL);
}

static void
prepare_actors(void)
{
	size_t partitions = (size_t) TABLES << shape.partition_bits;

	owners = pfo_alloc(partitions);
	for (size_t i = 0; i < partitions; i++)
		owners[i] = (uint8_t) (i % threads);
	mailboxes = pfo_alloc(threads * threads * sizeof(Mailbox));
	memset(mailboxes, 0, threads * threads * sizeof(Mailbox));
	atomic_store(&senders, threads);
}

/* Walks each bucket once, however many addresses it has. */
static void
verify(void)
{
	bool *found = pfo_alloc(rows * TABLES);

	memset(found, 0, rows * TABLES);
	for (size_t place = 0; place < rows * TABLES; place++)
	{
		const PfoLeaf *leaf = NULL;

		if (!found[place])
			pfo_trees_find(trees, (int) (place % TABLES), addresses[place],
						   PFO_DEEPEST_LEVEL, &leaf);
		for (; leaf; leaf = pfo_trees_next(trees, leaf))
			found[leaf->value] = true;
		if (!found[place])
			fail("an address was lost");
	}
	pfo_free(found);
}

static double
now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double) time.tv_sec + (double) time.tv_nsec / 1e9;
}

int
main(int argc, char **argv)
{
	pthread_t running[MAX_THREADS];

	if (argc != 4 || parse_count(argv[2]) > MAX_THREADS)
		fail("usage: writers ADDRESSES THREADS actors|tree-locks|partition-locks");
	shape = PAPER_SHAPE;
	addresses = read_records(argv[1], TABLES * sizeof(uint64_t), &rows);
	threads = (size_t) parse_count(argv[2]);
	if (strcmp(argv[3], "actors") == 0)
		prepare_actors();
	else if (strcmp(argv[3], "tree-locks") == 0)
		prepare_locks(shape.partition_bits + shape.tree_bits);
	else if (strcmp(argv[3], "partition-locks") == 0)
		prepare_locks(shape.partition_bits);
	else
		fail("unknown kind of writer");

	/* Page faults are not to be timed. */
	size_t bytes = pfo_trees_size(&shape, rows * TABLES);
	void *memory = memset(pfo_alloc(bytes), 1, bytes);

	trees = pfo_trees_init(memory, &shape, rows * TABLES);

	double started = now();
	size_t count = threads;

	for (size_t i = 0; i < count; i++)
		if (pthread_create(&running[i], NULL, locks ? write_under_locks : write_as_actors,
						   (void *) i) != 0)
			fail("cannot start a thread");
	for (size_t i = 0; i < count; i++)
		pthread_join(running[i], NULL);

	double seconds = now() - started;

	verify();
	printf("%.9f\n", seconds);
	return 0;
}
