/*
 * The trees of a forest, as 32-bit words:
 *
 *   header | a slot for each tree | the promised leaves | spare room
 *
 * Directories, and the copies of leaves that spreading makes, come from the
 * spare room. A tree begins as one slot, and gets its root directory when that
 * slot's bucket spreads.
 *
 * Only slots ever change, each by one releasing store of something complete. So
 * a reader on an old chain finishes it undisturbed, and a writer that dies
 * leaves at worst some unused words and a bucket that has not spread yet.
 */
#include <string.h>

#include "core/assert.h"
#include "core/hash_tree.h"

/* A slot is 0, or the offset in words of a first leaf or, with this bit, a directory. */
#define DIRECTORY UINT32_C(0x80000000)
#define MAX_WORDS ((uint64_t) DIRECTORY)

#define LEAF_WORDS ((uint32_t) (sizeof(PfoLeaf) / sizeof(uint32_t)))

/* Spare room for this many directories, so that the smallest forest can spread too. */
#define MIN_DIRECTORIES 32

/* A range of words that is handed out from its start, and never freed. */
typedef struct Arena
{
	uint32_t start;
	uint32_t next; /* atomic */
	uint32_t end;
} Arena;

/* Readers need only the shape and the roots: keep what writers change off their lines. */
#define CACHE_LINE 64

struct PfoTrees
{
	PfoLshShape shape;
	char gap_before[CACHE_LINE];
	Arena leaves;
	Arena spare;
	uint32_t directories;  /* atomic */
	uint32_t out_of_spare; /* atomic: a bucket has failed to spread */
	char gap_after[CACHE_LINE];
	uint32_t roots[];
};

#define HEADER_WORDS (offsetof(PfoTrees, roots) / sizeof(uint32_t))

static uint32_t
tree_count(const PfoLshShape *shape)
{
	return (uint32_t) shape->tables << (shape->partition_bits + shape->tree_bits);
}

/*
 * The spare room for that many leaves. Five words for each are enough in the paper's
 * shape. Small buckets need more under narrow directories, which copy a leaf many times,
 * and under wide ones, whose slots stay mostly empty.
 */
static uint64_t
spare_words(const PfoLshShape *shape, uint64_t leaves)
{
	uint32_t fanout = UINT32_C(1) << shape->fanout_bits;
	uint32_t past_full = shape->bucket_size + 1U;
	uint32_t for_narrow = 8U / shape->bucket_size / shape->fanout_bits;
	uint32_t for_wide = fanout / (32 * past_full);

	return leaves * (5 + for_narrow + for_wide) +
		   (uint64_t) MIN_DIRECTORIES * (fanout + LEAF_WORDS * past_full);
}

size_t
pfo_trees_size(const PfoLshShape *shape, size_t leaves)
{
	uint64_t words = HEADER_WORDS + tree_count(shape);

	if (leaves > (MAX_WORDS - words) / LEAF_WORDS)
		return SIZE_MAX;
	words += (uint64_t) leaves * LEAF_WORDS + spare_words(shape, leaves);
	if (words > MAX_WORDS)
		words = MAX_WORDS;
	return words > SIZE_MAX / sizeof(uint32_t) ? SIZE_MAX
											   : (size_t) words * sizeof(uint32_t);
}

PfoTrees *
pfo_trees_init(void *memory, const PfoLshShape *shape, size_t leaves)
{
	PfoTrees *trees = memory;
	uint32_t first_leaf = (uint32_t) HEADER_WORDS + tree_count(shape);
	uint32_t first_spare = first_leaf + (uint32_t) leaves * LEAF_WORDS;
	uint32_t end = (uint32_t) (pfo_trees_size(shape, leaves) / sizeof(uint32_t));

	PFO_ASSERT(pfo_trees_size(shape, leaves) != SIZE_MAX);
	memset(trees, 0, sizeof(uint32_t) * first_leaf);
	trees->shape = *shape;
	trees->leaves = (Arena){first_leaf, first_leaf, first_spare};
	trees->spare = (Arena){first_spare, first_spare, end};
	return trees;
}

/* Takes that many words, and returns their offset. 0 if the arena has too few left. */
static uint32_t
allocate(Arena *arena, uint64_t words)
{
	uint32_t next = __atomic_load_n(&arena->next, __ATOMIC_RELAXED);

	do
	{
		if (words > arena->end - next)
			return 0;
	} while (!__atomic_compare_exchange_n(&arena->next, &next, next + (uint32_t) words,
										  true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
	return next;
}

static inline uint32_t *
word_at(const PfoTrees *trees, uint32_t offset)
{
	return (uint32_t *) trees + offset;
}

static inline PfoLeaf *
leaf_at(const PfoTrees *trees, uint32_t offset)
{
	return (PfoLeaf *) word_at(trees, offset);
}

/* A place on the way down a tree. */
typedef struct Path
{
	uint32_t *slot;
	uint32_t content;
	int unused; /* low bits of the key that lie below this slot */
} Path;

/* The last directory of a path is narrower if the key runs out. */
static inline int
directory_bits(const PfoTrees *trees, const Path *path)
{
	return path->unused < trees->shape.fanout_bits ? path->unused
												   : trees->shape.fanout_bits;
}

/* The place of a key in the directory under a slot. */
static inline uint32_t
slot_number(const PfoTrees *trees, const Path *path, uint32_t key)
{
	int bits = directory_bits(trees, path);

	return (key >> (path->unused - bits)) & ((UINT32_C(1) << bits) - 1);
}

static inline void
step_down(const PfoTrees *trees, Path *path, uint32_t key)
{
	path->slot =
		word_at(trees, (path->content & ~DIRECTORY) + slot_number(trees, path, key));
	path->content = __atomic_load_n(path->slot, __ATOMIC_ACQUIRE);
	path->unused -= directory_bits(trees, path);
}

static inline Path
walk(const PfoTrees *trees, int table, uint64_t address, int level)
{
	const PfoLshShape *shape = &trees->shape;
	Path path = {.unused = shape->key_bits - shape->tree_bits};
	uint32_t tree = ((uint32_t) table << (shape->partition_bits + shape->tree_bits)) +
					(uint32_t) (address >> path.unused);

	path.slot = word_at(trees, (uint32_t) HEADER_WORDS + tree);
	path.content = __atomic_load_n(path.slot, __ATOMIC_ACQUIRE);
	for (; level >= 0 && (path.content & DIRECTORY); level--)
		step_down(trees, &path, (uint32_t) address);
	return path;
}

/*
 * Looks at the first t + 1 leaves only: a longer bucket would have spread by now
 * if its keys differed. At the last level they cannot differ.
 */
static bool
should_spread(const PfoTrees *trees, const Path *path)
{
	const PfoLeaf *leaf = leaf_at(trees, path->content);
	uint32_t key = leaf->key;
	bool mixed = false;

	for (int i = 0; i < trees->shape.bucket_size; i++)
	{
		leaf = pfo_trees_next(trees, leaf);
		if (leaf == NULL)
			return false;
		mixed |= leaf->key != key;
	}
	return mixed && !__atomic_load_n(&trees->out_of_spare, __ATOMIC_RELAXED);
}

/*
 * Finds the longest tail of a bucket whose leaves all spread to one slot, and
 * counts the leaves before it.
 */
static uint32_t
common_tail(const PfoTrees *trees, const Path *path, uint32_t *before)
{
	uint32_t tail = path->content;
	uint32_t seen = 0;

	*before = 0;
	for (uint32_t at = tail; at != 0; at = leaf_at(trees, at)->next, seen++)
		if (slot_number(trees, path,
						leaf_at(trees, at)->key ^ leaf_at(trees, tail)->key) != 0)
		{
			tail = at;
			*before = seen;
		}
	return tail;
}

/*
 * Replaces a bucket by a directory, keeping the order of its leaves. Readers may
 * be on the chain, so leaves are copied; but the tail needs no new links, which
 * lets a long run of equal keys move as it is.
 */
static bool
spread(PfoTrees *trees, Path *path)
{
	uint32_t fanout = UINT32_C(1) << directory_bits(trees, path);
	uint32_t copied;
	uint32_t tail = common_tail(trees, path, &copied);
	uint32_t directory = allocate(&trees->spare, fanout + (uint64_t) copied * LEAF_WORDS);
	uint32_t *slots = word_at(trees, directory);
	uint32_t copy = directory + fanout;

	PFO_ASSERT(path->unused > 0 && !(path->content & DIRECTORY));
	if (directory == 0)
	{
		/* Trying again would walk ever longer chains for nothing. */
		__atomic_store_n(&trees->out_of_spare, 1, __ATOMIC_RELAXED);
		return false;
	}

	memset(slots, 0, sizeof(uint32_t) * fanout);
	slots[slot_number(trees, path, leaf_at(trees, tail)->key)] = tail;
	for (uint32_t at = path->content; at != tail; at = leaf_at(trees, at)->next)
	{
		*leaf_at(trees, copy) = *leaf_at(trees, at);
		copy += LEAF_WORDS;
	}
	while (copy > directory + fanout)
	{
		uint32_t *slot;

		copy -= LEAF_WORDS;
		slot = &slots[slot_number(trees, path, leaf_at(trees, copy)->key)];
		leaf_at(trees, copy)->next = *slot;
		*slot = copy;
	}

	path->content = directory | DIRECTORY;
	__atomic_store_n(path->slot, path->content, __ATOMIC_RELEASE);
	__atomic_fetch_add(&trees->directories, 1, __ATOMIC_RELAXED);
	return true;
}

bool
pfo_trees_insert(PfoTrees *trees, int table, uint64_t address, uint32_t value)
{
	uint32_t key = (uint32_t) (address & ((UINT64_C(1) << trees->shape.key_bits) - 1));
	uint32_t leaf = allocate(&trees->leaves, LEAF_WORDS);
	Path path;

	PFO_ASSERT(table >= 0 && table < trees->shape.tables);
	PFO_ASSERT(address >> pfo_address_bits(&trees->shape) == 0);
	/* Spare room makes up for leaves that a writer took and did not live to link. */
	if (leaf == 0)
		leaf = allocate(&trees->spare, LEAF_WORDS);
	if (leaf == 0)
		return false;

	path = walk(trees, table, address, PFO_DEEPEST_LEVEL);
	*leaf_at(trees, leaf) = (PfoLeaf){key, value, path.content};
	path.content = leaf;
	__atomic_store_n(path.slot, leaf, __ATOMIC_RELEASE);

	/* Of the new buckets, only the new leaf's can be too large and mixed. */
	while (should_spread(trees, &path) && spread(trees, &path))
		step_down(trees, &path, key);
	return true;
}

PfoSlotKind
pfo_trees_find(const PfoTrees *trees, int table, uint64_t address, int level,
			   const PfoLeaf **first)
{
	Path path = walk(trees, table, address, level);

	PFO_ASSERT(table >= 0 && table < trees->shape.tables);
	PFO_ASSERT(address >> pfo_address_bits(&trees->shape) == 0);
	if (path.content == 0)
		return PFO_SLOT_EMPTY;
	if (path.content & DIRECTORY)
		return PFO_SLOT_DIRECTORY;
	*first = leaf_at(trees, path.content);
	return PFO_SLOT_BUCKET;
}

size_t
pfo_trees_used_bytes(const PfoTrees *trees)
{
	uint32_t spare =
		__atomic_load_n(&trees->spare.next, __ATOMIC_RELAXED) - trees->spare.start;

	return sizeof(uint32_t) *
		   (__atomic_load_n(&trees->leaves.next, __ATOMIC_RELAXED) + spare);
}

size_t
pfo_trees_directories(const PfoTrees *trees)
{
	return __atomic_load_n(&trees->directories, __ATOMIC_RELAXED);
}
