/*
 * Growing a tally.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/memory.h"
#include "search/scores.h"

#define ROOM_LEAST 2048
#define ROOM_MOST (UINT64CONST(1) << 31)

void
pfo_tally_reserve(PfoTally *tally, uint64 more)
{
	uint64 room = pg_nextpower2_64(Max(tally->count + more, ROOM_LEAST));
	PfoTallied *old = tally->entries;

	if (room <= tally->room)
		return;
	if (room > ROOM_MOST)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a scan has met too many entries of one snapshot"));
	tally->entries = pfo_alloc(room * (sizeof(PfoTallied) + 2 * sizeof(uint32)));
	tally->table = memset(tally->entries + room, 0, 2 * room * sizeof(uint32));
	tally->room = room;
	tally->shift = 63 - pg_leftmost_one_pos64(room);
	for (uint32 i = 0; i < tally->count; i++)
	{
		tally->entries[i] = old[i];
		*pfo_tally_place(tally, old[i].row) = i + 1;
	}
	if (old)
		pfree(old);
}
