/*
 * A hash table of bitmaps, each for up to 64 TIDs of one block of the table.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "core/random.h"
#include "scan/met.h"

typedef struct Group
{
	uint64 key;
	uint64 offsets;
	char status;
} Group;

#define SH_PREFIX met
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

PfoMet *
pfo_met_create(void)
{
	return met_create(CurrentMemoryContext, 24, NULL);
}

void
pfo_met_add(PfoMet *met, const ItemPointerData *tid)
{
	bool found;
	Group *group = met_insert(met, key_of(tid), &found);

	group->offsets = (found ? group->offsets : 0) | bit_of(tid);
}

void
pfo_met_remove(PfoMet *met, const ItemPointerData *tid)
{
	Group *group = met_lookup(met, key_of(tid));

	if (group)
		group->offsets &= ~bit_of(tid);
}

bool
pfo_met_has(PfoMet *met, const ItemPointerData *tid)
{
	const Group *group = met_lookup(met, key_of(tid));

	return group && group->offsets & bit_of(tid);
}

/* Long runs of collisions can make the table grow from about three quarters full. */
size_t
pfo_met_bytes(const PfoMet *met)
{
	return met->size * sizeof(Group) * (met->members >= met->size / 4 * 3 ? 3 : 1);
}

void
pfo_met_drain(PfoMet *met, PfoTidVisitor visitor, void *argument)
{
	met_iterator iterator;
	const Group *group;

	met_start_iterate(met, &iterator);
	while ((group = met_iterate(met, &iterator)))
	{
		CHECK_FOR_INTERRUPTS();
		for (uint64 left = group->offsets; left != 0; left &= left - 1)
		{
			ItemPointerData tid;

			ItemPointerSet(&tid, group->key >> 16,
						   (group->key & 0xffff) * 64 + pg_rightmost_one_pos64(left));
			visitor(tid, argument);
		}
	}
	met_destroy(met);
}
