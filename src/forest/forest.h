/*
 * A forest: the hash trees over the first pages of one journal, and a 1-bit code
 * for each of their entries. It is one block of shared memory, and only a cache:
 * it holds no TID and no sketch, and a flush makes it useless.
 *
 * Entries are numbered from the journal's head. Each actor has applied some
 * number of whole pages, and a reader may use as many as all of them have.
 */
#ifndef PFO_FOREST_FOREST_H
#define PFO_FOREST_FOREST_H

#include "core/hash_tree.h"
#include "forest/registry.h"
#include "search/journal_source.h"

/* A leaf's value: an entry's number, and for a term its share of the entry's scale. */
#define PFO_LEAF_WEIGHT_BITS 8
#define PFO_LEAF_WEIGHT_MAX ((1 << PFO_LEAF_WEIGHT_BITS) - 1)

/* The only writer of one partition's trees. Actor 0 also writes the codes. */
typedef struct PfoActor
{
	pg_atomic_uint32 pid;	/* of the worker that runs it, or 0 */
	pg_atomic_uint32 pages; /* applied */
	uint64 leaves;
} PfoActor;

/* How much a forest holds. */
typedef struct PfoForestRoom
{
	uint32 entries; /* a multiple of PFO_BATCH_MAX */
	uint32 pages;
	size_t leaves;
} PfoForestRoom;

typedef struct PfoForest
{
	PfoIdentity identity;
	uint64 head;   /* the journal page that it starts at */
	uint64 centre; /* the id of the centre that it was made with */
	uint64 serial; /* tells it from every other forest */
	PfoForestRoom room;
	bool full;
	bool has_unranked;
	int actor_count;

	/* Where its parts begin. */
	size_t pages_at;
	size_t unranked_at;
	size_t scales_at;
	size_t spreads_at;
	size_t batches_at;
	size_t trees_at;
	size_t bytes;

	PfoActor actors[FLEXIBLE_ARRAY_MEMBER];
} PfoForest;

#define PFO_FOREST_PART(type, forest, at) ((type *) ((char *) (forest) + (forest)->at))

/* One more than the pages applied, as in PfoJournalSource. */
#define pfo_forest_pages(forest) PFO_FOREST_PART(PfoJournalPage, forest, pages_at)
/* For each entry, whether it is a NULL or a zero vector. */
#define pfo_forest_unranked(forest) PFO_FOREST_PART(bool, forest, unranked_at)
/* Sparse: the heaviest weight of each entry. */
#define pfo_forest_scales(forest) PFO_FOREST_PART(float, forest, scales_at)
/* Dense: a batch of codes and a spread for every PFO_BATCH_MAX entries. */
#define pfo_forest_spreads(forest) PFO_FOREST_PART(PfoSpread, forest, spreads_at)
#define pfo_forest_trees(forest) PFO_FOREST_PART(PfoTrees, forest, trees_at)

static inline void *
pfo_forest_batch(const PfoForest *forest, int padded, uint32 number)
{
	return PFO_FOREST_PART(char, forest, batches_at) +
		   number * pfo_batch_size(padded, PFO_BATCH_MAX);
}

/* SIZE_MAX if no forest can be that large. */
extern size_t pfo_forest_size(const PfoEncoding *encoding, PfoForestRoom room);
extern void pfo_forest_init(PfoForest *forest, const PfoEncoding *encoding,
							PfoForestRoom room, const PfoIdentity *identity,
							const PfoMeta *meta);

/* Whether it belongs to this cut of this index. */
extern bool pfo_forest_serves(const PfoForest *forest, const PfoIdentity *identity,
							  const PfoMeta *meta);

/* The pages that all actors have applied. */
extern uint32 pfo_forest_applied(PfoForest *forest);

#endif
