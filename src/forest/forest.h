/*
 * This folder keeps the newest entries searchable in shared memory, much as an LSM tree's
 * memtable does. The journal is the truth, and a forest is only a cache over it.
 *
 *   registry     the shared state of each index and each worker
 *   area         the dynamic shared memory that holds all forests
 *   actors       the writers that fill a forest from the journal
 *   centroids    a fitted forest's coarse quantizer
 *   buckets      its inverted lists
 *   digests      what a forest keeps for filters
 *
 * A forest is one block of shared memory: the hash trees over the first pages of one
 * journal, with a RaBitQ code and a digest for each entry. It holds no sketch, and a
 * flush makes it useless.
 *
 * In a fitted index an entry's key is the number of its nearest centroid, and its code
 * lies in that bucket. In a keyed one the keys come from LSH or from terms, and the codes
 * lie in the order of the entries.
 *
 * Entries are numbered from the journal's head. Each actor has applied some number of
 * whole pages, and a reader may use as many as all of them have.
 */
#ifndef PFO_FOREST_FOREST_H
#define PFO_FOREST_FOREST_H

#include "port/pg_bitutils.h"

#include "core/hash_tree.h"
#include "forest/centroids.h"
#include "forest/digests.h"
#include "forest/registry.h"
#include "search/sources/journal.h"

/*
 * In a keyed forest, a leaf's value is an entry's number above these bits. For a term,
 * the bits hold its weight as a share of the entry's heaviest. In a fitted forest the
 * value is the number of a block.
 */
#define PFO_LEAF_WEIGHT_BITS 8
#define PFO_LEAF_WEIGHT_MAX ((1 << PFO_LEAF_WEIGHT_BITS) - 1)

#define PFO_FOREST_BLOCK 32

/* Some members of a fitted forest's bucket, with their codes. */
typedef struct PfoForestBlock
{
	pg_atomic_uint32 count;
	uint32 numbers[PFO_FOREST_BLOCK]; /* rising */
	float batch[FLEXIBLE_ARRAY_MEMBER];
} PfoForestBlock;

/* The only writer of one partition's trees. Actor 0 also writes what belongs to none. */
typedef struct PfoActor
{
	pg_atomic_uint32 pid;	/* of the worker that runs it, or 0 */
	pg_atomic_uint32 pages; /* applied */
	uint64 leaves;
} PfoActor;

/* How much a forest holds. */
typedef struct PfoForestCapacity
{
	uint32 entries; /* a multiple of PFO_BATCH_MAX */
	uint32 pages;
	size_t leaves;
	uint32 buckets; /* 0 in a keyed forest */
} PfoForestCapacity;

/* Each bucket has a block that is not full, and a stopped actor may have lost one. */
static inline uint32
pfo_forest_block_capacity(PfoForestCapacity room)
{
	return room.entries / PFO_FOREST_BLOCK + room.buckets + 8;
}

typedef struct PfoForest
{
	PfoIdentity identity;
	uint64 head;   /* the journal page that it starts at */
	uint64 centre; /* the id of the centre that it was made with */
	uint64 serial; /* tells it from every other forest */
	PfoForestCapacity room;
	bool full;
	bool has_unranked;
	int actor_count;
	uint32 bucket_count; /* 0 in a keyed forest */
	size_t block_size;
	pg_atomic_uint32 blocks_used;

	/* Where its parts begin. */
	size_t pages_at;
	size_t unranked_at;
	size_t scales_at;
	size_t spreads_at;
	size_t digests_at;
	size_t batches_at;
	size_t centroids_at;
	size_t blocks_at;
	size_t trees_at;
	size_t bytes;

	PfoActor actors[FLEXIBLE_ARRAY_MEMBER];
} PfoForest;

#define PFO_FOREST_PART(type, forest, at) ((type *) ((char *) (forest) + (forest)->at))

/* Where each applied page starts, and then where the next one does. */
#define pfo_forest_pages(forest) PFO_FOREST_PART(PfoJournalPage, forest, pages_at)
/* For each entry, whether it is a NULL or a zero vector. */
#define pfo_forest_unranked(forest) PFO_FOREST_PART(bool, forest, unranked_at)
/* Sparse: the heaviest weight of each entry. */
#define pfo_forest_scales(forest) PFO_FOREST_PART(float, forest, scales_at)
/* Dense: one for each bucket if fitted, or else for each batch of PFO_BATCH_MAX. */
#define pfo_forest_spreads(forest) PFO_FOREST_PART(PfoSpread, forest, spreads_at)
#define pfo_forest_digests(forest) PFO_FOREST_PART(PfoDigests, forest, digests_at)
#define pfo_forest_trees(forest) PFO_FOREST_PART(PfoTrees, forest, trees_at)

static inline void *
pfo_forest_batch(const PfoForest *forest, int padded, uint32 number)
{
	return PFO_FOREST_PART(char, forest, batches_at) +
		   number * pfo_batch_size(padded, PFO_BATCH_MAX);
}

/*
 * Among up to 64 entries, makes the bound infinite for each that has no bit in "wanted".
 */
static inline void
pfo_forest_mask(double *bounds, int count, uint64 wanted)
{
	for (uint64 out = ~wanted & PG_UINT64_MAX >> (64 - count); out != 0; out &= out - 1)
		bounds[pg_rightmost_one_pos64(out)] = INFINITY;
}

/* SIZE_MAX if no forest can be that large. */
extern size_t pfo_forest_size(const PfoEncoding *encoding, PfoForestCapacity room);
extern void pfo_forest_init(PfoForest *forest, const PfoEncoding *encoding,
							PfoForestCapacity room, const PfoCentroids *centroids,
							const PfoIdentity *identity, const PfoMeta *meta);

/*
 * Writes an entry's code against a centroid, or against the centre if that is NULL, and
 * widens the batch's radius and error to take the entry in.
 */
extern void pfo_forest_code(const PfoEncoding *encoding, const PfoEntry *entry,
							const PfoSketch *centroid, void *batch, int room, int place,
							PfoSpread *spread);

/* Whether it belongs to this cut of this index. */
extern bool pfo_forest_serves(const PfoForest *forest, const PfoIdentity *identity,
							  const PfoMeta *meta);

/* The pages that all actors have applied. */
extern uint32 pfo_forest_applied(PfoForest *forest);

#endif
