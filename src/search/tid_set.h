/*
 * A set of TIDs that can be asked quickly. It is lossy: it may claim a TID that was
 * never added, where the table is denser or larger than it has room for.
 */
#ifndef PFO_SEARCH_TID_SET_H
#define PFO_SEARCH_TID_SET_H

#include "storage/itemptr.h"

typedef struct PfoTidSet
{
	uint64 stride; /* bits for each block */
	uint64 mask;   /* one less than the bits in all */
	uint64 words[FLEXIBLE_ARRAY_MEMBER];
} PfoTidSet;

/* For a table of that many blocks, whose offset numbers go up to about "offsets". */
extern PfoTidSet *pfo_tid_set_create(BlockNumber blocks, int offsets, size_t most_bytes);

extern void pfo_tid_set_add_block(PfoTidSet *set, BlockNumber block);

static inline uint64
pfo_tid_set_bit(const PfoTidSet *set, BlockNumber block, OffsetNumber offset)
{
	return (block * set->stride + (offset & (set->stride - 1))) & set->mask;
}

static inline void
pfo_tid_set_add(PfoTidSet *set, BlockNumber block, OffsetNumber offset)
{
	uint64 bit = pfo_tid_set_bit(set, block, offset);

	set->words[bit / 64] |= UINT64CONST(1) << bit % 64;
}

/* A NULL set holds everything. */
static inline bool
pfo_tid_set_has(const PfoTidSet *set, const ItemPointerData *tid)
{
	uint64 bit;

	if (!set)
		return true;
	bit = pfo_tid_set_bit(set, ItemPointerGetBlockNumberNoCheck(tid), tid->ip_posid);
	return set->words[bit / 64] >> bit % 64 & 1;
}

#endif
