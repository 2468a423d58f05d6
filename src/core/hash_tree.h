/*
 * The adaptive hash trees of a forest: tables x 2^C x 2^m of them, in one block
 * of memory that holds no pointers, so that processes can share it.
 *
 * A directory has l slots. A slot is empty, or leads to a bucket (a chain of
 * leaves) or to a directory. A bucket that grows past t leaves spreads into a
 * new directory, unless it is at the last level or all its keys are equal.
 * Nothing is rebalanced or freed.
 *
 * A partition may have one writer at a time, and writers of different
 * partitions may run together. Readers take no lock: whatever they can reach is
 * complete and never changes, because a writer builds aside and links last.
 */
#ifndef PFO_CORE_HASH_TREE_H
#define PFO_CORE_HASH_TREE_H

#include <stdbool.h>
#include <stddef.h>

#include "core/lsh.h"

typedef struct PfoTrees PfoTrees;

typedef struct PfoLeaf
{
	uint32_t key;	/* the low key_bits of its address */
	uint32_t value; /* the caller's */
	uint32_t next;
} PfoLeaf;

typedef enum PfoSlotKind
{
	PFO_SLOT_EMPTY,
	PFO_SLOT_BUCKET,
	PFO_SLOT_DIRECTORY
} PfoSlotKind;

/* Room for that many leaves and for the directories that they usually need. */
extern size_t pfo_trees_size(const PfoLshShape *shape, size_t leaves);

/* Makes empty trees in pfo_trees_size() bytes, touching as few as it can. */
extern PfoTrees *pfo_trees_init(void *memory, const PfoLshShape *shape, size_t leaves);

/*
 * False, with nothing changed, if there is no room. The promised leaves always
 * fit: when directories have used up their share, buckets stop spreading.
 */
extern bool pfo_trees_insert(PfoTrees *trees, int table, uint64_t address,
							 uint32_t value);

/*
 * What is in the slot for an address at a level, or in the slot above it at
 * which the path ends. Sets *first for a bucket.
 */
extern PfoSlotKind pfo_trees_find(const PfoTrees *trees, int table, uint64_t address,
								  int level, const PfoLeaf **first);

/* A level below every tree's last, to find the bucket of a whole address. */
#define PFO_DEEPEST_LEVEL PFO_MAX_KEY_BITS

/* NULL at the end of the bucket. */
static inline const PfoLeaf *
pfo_trees_next(const PfoTrees *trees, const PfoLeaf *leaf)
{
	return leaf->next ? (const PfoLeaf *) ((const uint32_t *) trees + leaf->next) : NULL;
}

extern size_t pfo_trees_used_bytes(const PfoTrees *trees);
extern size_t pfo_trees_directories(const PfoTrees *trees);

#endif
