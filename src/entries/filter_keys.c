/*
 * The filter keys in an entry. Each column has a byte that counts its 32-bit keys, or
 * says that it has one of 64 bits; then its keys. A column that is missing is unknown.
 */
#include "postgres.h"

#include "core/assert.h"
#include "entries/filter_keys.h"

/* The value of a column's first byte that stands for one key of 64 bits. */
#define WIDE 255
#define UNKNOWN_SIZE (1 + sizeof(uint32))

/* Of all columns together. Beyond this the keys would outweigh most vectors. */
#define KEY_BYTES_MAX 2048

static const uint8 *
keys_start(const PfoEntry *entry)
{
	return (const uint8 *) entry + pfo_entry_bare_size(entry) + sizeof(uint16);
}

static const uint8 *
entry_end(const PfoEntry *entry)
{
	return (const uint8 *) entry + pfo_entry_size(entry);
}

static size_t
column_size(uint8 form)
{
	return 1 + (form == WIDE ? sizeof(uint64) : form * sizeof(uint32));
}

static int
count_columns(const PfoEntry *entry, const uint8 **end)
{
	int count = 0;

	for (*end = keys_start(entry); *end < entry_end(entry); count++)
		*end += column_size(**end);
	return count;
}

void
pfo_entry_add_keys(PfoEntry *entry, int columns, const PfoFilterKeys *keys)
{
	static const PfoFilterKeys unknown = {1, {PFO_FILTER_UNKNOWN}};
	uint8 *start = unconstify(uint8 *, keys_start(entry));
	ptrdiff_t most = Min((uint8 *) entry + PFO_ENTRY_MAX - start, KEY_BYTES_MAX);
	const uint8 *end;
	int later = columns - 1 - count_columns(entry, &end);
	uint16 used = end - start;
	uint8 form = keys->count == 1 && keys->keys[0] > PG_UINT32_MAX ? WIDE : keys->count;

	PFO_ASSERT(keys->count <= PFO_FILTER_KEYS_MAX && later >= 0);
	/* Room stays for the later columns, so that none takes the place of another. */
	if ((ptrdiff_t) (columns * UNKNOWN_SIZE) > most)
		return;
	if ((ptrdiff_t) (used + column_size(form) + later * UNKNOWN_SIZE) > most)
	{
		keys = &unknown;
		form = 1;
	}
	start[used] = form;
	if (form == WIDE)
		memcpy(start + used + 1, keys->keys, sizeof(uint64));
	for (int i = 0; form != WIDE && i < form; i++)
	{
		uint32 key = (uint32) keys->keys[i];

		memcpy(start + used + 1 + i * sizeof(key), &key, sizeof(key));
	}
	used += column_size(form);
	memcpy(start - sizeof(used), &used, sizeof(used));
	entry->has_keys = true;
}

void
pfo_entry_keys(const PfoEntry *entry, int column, PfoFilterKeys *keys)
{
	const uint8 *at = keys_start(entry);
	const uint8 *end = entry_end(entry);

	for (; column > 0 && at < end; column--)
		at += column_size(*at);
	keys->count = 1;
	if (at >= end)
		keys->keys[0] = PFO_FILTER_UNKNOWN;
	else if (*at == WIDE)
		memcpy(keys->keys, at + 1, sizeof(uint64));
	else
	{
		keys->count = *at;
		for (int i = 0; i < keys->count; i++)
		{
			uint32 key;

			memcpy(&key, at + 1 + i * sizeof(key), sizeof(key));
			keys->keys[i] = key;
		}
	}
}

bool
pfo_entry_keys_valid(const PfoEntry *entry, int columns)
{
	const uint8 *end;

	return count_columns(entry, &end) <= columns && end == entry_end(entry);
}
