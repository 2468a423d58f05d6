/*
 * A hash table of bitmaps, each for up to 64 TIDs of one block of the table.
 */
#include "postgres.h"

#include "core/random.h"
#include "search/seen.h"

typedef struct Group
{
	uint64 key;
	uint64 offsets;
	char status;
} Group;

#define SH_PREFIX seen
#define SH_ELEMENT_TYPE Group
#define SH_KEY_TYPE uint64
#define SH_KEY key
#define SH_HASH_KEY(table, key) ((uint32) pfo_mix(key))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

static uint64
key_of(const ItemPointerData *tid)
{
	return (uint64) ItemPointerGetBlockNumberNoCheck(tid) << 16 | tid->ip_posid / 64;
}

static uint64
bit_of(const ItemPointerData *tid)
{
	return UINT64CONST(1) << tid->ip_posid % 64;
}

PfoSeenTids *
pfo_seen_create(uint32 expected)
{
	return seen_create(CurrentMemoryContext, expected, NULL);
}

void
pfo_seen_add(PfoSeenTids *seen, const ItemPointerData *tid)
{
	bool found;
	Group *group = seen_insert(seen, key_of(tid), &found);

	group->offsets = (found ? group->offsets : 0) | bit_of(tid);
}

void
pfo_seen_remove(PfoSeenTids *seen, const ItemPointerData *tid)
{
	Group *group = seen_lookup(seen, key_of(tid));

	if (group)
		group->offsets &= ~bit_of(tid);
}

bool
pfo_seen_has(PfoSeenTids *seen, const ItemPointerData *tid)
{
	const Group *group = seen_lookup(seen, key_of(tid));

	return group && group->offsets & bit_of(tid);
}

/* Long runs of collisions can make the table grow from about three quarters full. */
size_t
pfo_seen_bytes(const PfoSeenTids *seen)
{
	return seen->size * sizeof(Group) * (seen->members >= seen->size / 4 * 3 ? 3 : 1);
}
