/*
 * Growing a table of accumulators.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/memory.h"
#include "search/sources/accumulators.h"

#define ROOM_LEAST 2048
#define ROOM_MOST (UINT64CONST(1) << 31)

void
pfo_accumulators_reserve(PfoAccumulators *sums, uint64 more)
{
	uint64 room = pg_nextpower2_64(Max(sums->count + more, ROOM_LEAST));
	PfoAccumulator *old = sums->entries;

	if (room <= sums->room)
		return;
	if (room > ROOM_MOST)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a scan has met too many entries of one snapshot"));
	sums->entries = pfo_alloc(room * PFO_ACCUMULATOR_BYTES);
	sums->table = memset(sums->entries + room, 0, 2 * room * sizeof(uint32));
	sums->room = room;
	sums->shift = 63 - pg_leftmost_one_pos64(room);
	for (uint32 i = 0; i < sums->count; i++)
	{
		sums->entries[i] = old[i];
		*pfo_accumulators_place(sums, old[i].row) = i + 1;
	}
	if (old)
		pfree(old);
}
