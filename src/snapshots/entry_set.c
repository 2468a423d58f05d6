/*
 * Fitting wants the sketches in one array with a fixed stride. So the parts of varying
 * size, which are filter keys and the entries without a sketch, are kept apart from it.
 */
#include "postgres.h"

#include "core/assert.h"
#include "snapshots/entry_set.h"
#include "snapshots/entry_spool.h"

PfoEntrySet *
pfo_entry_set_create(const PfoEncoding *encoding, size_t memory)
{
	PfoEntrySet *set = palloc0(sizeof(PfoEntrySet));

	set->encoding = encoding;
	set->memory = memory;
	set->stride = sizeof(PfoEntryRecord) + encoding->sketch_size;
	set->capacity =
		pfo_fit_capacity(encoding->codec.padded, set->stride + sizeof(uint32), memory);
	set->room = PFO_BATCH_MAX;
	set->records = pfo_alloc(set->room * set->stride);
	initStringInfo(&set->keys);
	initStringInfo(&set->unranked);
	return set;
}

void
pfo_entry_set_free(PfoEntrySet *set)
{
	pfree(set->records);
	pfree(set->keys.data);
	pfree(set->unranked.data);
	pfree(set);
}

double
pfo_entry_set_share(const PfoEntrySet *set, const PfoEntry *entry)
{
	size_t apart = pfo_entry_size(entry);

	if (pfo_entry_ranked(entry))
		apart = entry->has_keys ? apart - entry->sketch_size : 0;

	/*
	 * The parts that are kept apart count twice, because their buffers grow by doubling.
	 */
	return (pfo_entry_ranked(entry) ? 1.0 / set->capacity : 0) +
		   2.0 * (double) apart / (double) set->memory;
}

static void
append_aligned(StringInfo bytes, const PfoEntry *entry)
{
	size_t size = pfo_entry_size(entry);

	appendBinaryStringInfo(bytes, (const char *) entry, (int) size);
	if (size % sizeof(uint16) != 0)
		appendStringInfoChar(bytes, 0);
}

void
pfo_entry_set_add(PfoEntrySet *set, const PfoEntry *entry, uint32 group)
{
	PfoEntryBuffer stripped;

	if (!pfo_entry_ranked(entry))
	{
		append_aligned(&set->unranked, entry);
		return;
	}
	if (set->count == set->room)
	{
		set->room = Max(Min(2 * set->room, set->capacity), set->room + PFO_BATCH_MAX);
		set->records = repalloc_huge(set->records, set->room * set->stride);
	}
	*pfo_entry_set_record(set, set->count) =
		(PfoEntryRecord){group, set->keys.len, entry->tid, entry->has_keys};
	pfo_entry_set_replace(set, set->count++, entry);
	if (entry->has_keys)
	{
		pfo_entry_strip(entry, &stripped.entry);
		append_aligned(&set->keys, &stripped.entry);
	}
}

void
pfo_entry_set_replace(PfoEntrySet *set, uint32 number, const PfoEntry *entry)
{
	PFO_ASSERT(number < set->count);
	PFO_ASSERT(entry->sketch_size == set->encoding->sketch_size);
	memcpy(pfo_entry_set_record(set, number) + 1, entry->sketch, entry->sketch_size);
}

PfoItems
pfo_entry_set_items(const PfoEntrySet *set)
{
	return (PfoItems){&set->encoding->codec, set->encoding->bits,
					  set->records + sizeof(PfoEntryRecord), set->stride};
}

void
pfo_entry_set_get(const PfoEntrySet *set, uint32 number, bool sketch,
				  PfoEntryBuffer *buffer)
{
	const PfoEntryRecord *record = pfo_entry_set_record(set, number);
	const PfoEntry *keys = (const PfoEntry *) (set->keys.data + record->keys);
	size_t size = sketch ? set->encoding->sketch_size : 0;
	char *after = buffer->bytes + sizeof(PfoEntry);

	PFO_ASSERT(number < set->count);
	buffer->entry.tid = record->tid;
	buffer->entry.sketch_size = size;
	buffer->entry.has_keys = record->has_keys;
	memcpy(after, record + 1, size);
	if (record->has_keys)
		memcpy(after + size, keys->sketch, pfo_entry_size(keys) - sizeof(PfoEntry));
}

const PfoEntry *
pfo_entry_set_unranked(const PfoEntrySet *set, int *offset)
{
	const PfoEntry *entry = (const PfoEntry *) (set->unranked.data + *offset);

	PFO_ASSERT(*offset <= set->unranked.len);
	if (*offset == set->unranked.len)
		return NULL;
	*offset += (int) SHORTALIGN(pfo_entry_size(entry));
	return entry;
}
