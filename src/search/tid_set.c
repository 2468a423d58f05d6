/*
 * Sizing a set of TIDs.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/memory.h"
#include "search/tid_set.h"

PfoTidSet *
pfo_tid_set_create(BlockNumber blocks, int offsets, size_t most_bytes)
{
	uint64 stride = pg_nextpower2_32(Max(offsets, 1));
	uint64 bits = Min(pg_nextpower2_64(Max(blocks * stride, 64)),
					  pg_prevpower2_64(Max(most_bytes, sizeof(uint64)) * 8));
	PfoTidSet *set = pfo_alloc(offsetof(PfoTidSet, words) + bits / 8);

	set->stride = stride;
	set->mask = bits - 1;
	memset(set->words, 0, bits / 8);
	return set;
}

void
pfo_tid_set_add_block(PfoTidSet *set, BlockNumber block)
{
	for (uint64 offset = 0; offset < set->stride; offset++)
		pfo_tid_set_add(set, block, (OffsetNumber) offset);
}
