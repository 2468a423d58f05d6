/*
 * Growing a table of scores.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/memory.h"
#include "search/scores.h"

#define ROOM_LEAST 2048
#define ROOM_MOST (UINT64CONST(1) << 31)

void
pfo_scores_reserve(PfoScores *scores, uint64 more)
{
	uint64 room = pg_nextpower2_64(Max(scores->count + more, ROOM_LEAST));
	PfoScore *old = scores->entries;

	if (room <= scores->room)
		return;
	if (room > ROOM_MOST)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a scan has met too many entries of one snapshot"));
	scores->entries = pfo_alloc(room * PFO_SCORE_BYTES);
	scores->table = memset(scores->entries + room, 0, 2 * room * sizeof(uint32));
	scores->room = room;
	scores->shift = 63 - pg_leftmost_one_pos64(room);
	for (uint32 i = 0; i < scores->count; i++)
	{
		scores->entries[i] = old[i];
		*pfo_scores_place(scores, old[i].row) = i + 1;
	}
	if (old)
		pfree(old);
}
