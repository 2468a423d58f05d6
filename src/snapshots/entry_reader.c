/*
 * Joins the sections that hold the parts of each entry.
 */
#include "postgres.h"

#include "entries/filter_keys.h"
#include "snapshots/columns.h"
#include "snapshots/entry_reader.h"

typedef struct Reader
{
	const PfoIndex *index;
	const PfoEncoding *encoding;
	PfoSnapshot *snapshot;
	PfoPairSort *keys; /* by row and column */
	PfoPair next;
} Reader;

static void
advance(Reader *reader)
{
	if (!pfo_pair_sort_next(reader->keys, &reader->next))
		reader->next.order = PG_UINT64_MAX;
}

static bool
sort_keys(Reader *reader)
{
	for (int i = 0; i < reader->encoding->columns; i++)
	{
		PfoColumn column;

		if (!pfo_column_open(reader->index, reader->encoding, reader->snapshot, i,
							 &column) ||
			!pfo_column_invert(&column, i, reader->keys))
			return false;
	}
	advance(reader);
	return true;
}

static void
add_keys(Reader *reader, uint32 row, PfoEntry *entry)
{
	PfoFilterKeys keys;

	entry->has_keys = false;
	for (int i = 0; i < reader->encoding->columns; i++)
	{
		for (keys.count = 0; reader->next.order == (uint64) row * INDEX_MAX_KEYS + i;
			 advance(reader))
		{
			if (keys.count == PFO_FILTER_KEYS_MAX)
				pfo_snapshot_corrupt(reader->index, reader->snapshot, PFO_COLUMNS_SECTION,
									 0, "An entry has too many filter keys.");
			keys.keys[keys.count++] = reader->next.value;
		}
		pfo_entry_add_keys(entry, reader->encoding->columns, &keys);
	}
}

static bool
visit_rows(Reader *reader, PfoRowVisitor visitor, void *argument)
{
	PfoSnapshot *snapshot = reader->snapshot;
	const PfoSnapshotHeader *header = snapshot->header;
	PfoSectionReader *rows =
		pfo_section_reader(reader->index, snapshot, PFO_ROWS_SECTION);
	PfoSectionReader *items =
		pfo_section_reader(reader->index, snapshot, PFO_ITEMS_SECTION(0));
	PfoEntryBuffer buffer;
	PfoEntry *entry = &buffer.entry;

	for (uint32 row = 0; rows->offset < rows->end; row++)
	{
		BlockNumber block = pfo_snapshot_block(snapshot, rows->offset);

		if (!pfo_section_read(rows, &entry->tid, sizeof(ItemPointerData)))
			return false;
		if (row >= header->ranked)
			entry->sketch_size =
				row - header->ranked < header->zeros ? PFO_ENTRY_ZERO : PFO_ENTRY_NULL;
		else if (!snapshot->ops->read_sketch(items, reader->encoding, row, entry))
			return false;
		add_keys(reader, row, entry);
		if (entry->tid.ip_posid == InvalidOffsetNumber)
			continue;
		pfo_entry_check(reader->index, reader->encoding, entry,
						pfo_snapshot_block(snapshot, items->offset - 1));
		visitor(entry, row, block, argument);
	}
	pfree(rows);
	pfree(items);
	return true;
}

bool
pfo_snapshot_visit(const PfoIndex *index, const PfoEncoding *encoding,
				   PfoSnapshot *snapshot, size_t memory, PfoRowVisitor visitor,
				   void *argument)
{
	Reader reader = {index, encoding, snapshot, pfo_pair_sort_begin(memory)};
	bool whole = sort_keys(&reader) && visit_rows(&reader, visitor, argument);

	pfo_pair_sort_end(reader.keys);
	return whole;
}

bool
pfo_snapshot_check(const PfoIndex *index, const PfoEncoding *encoding,
				   PfoSnapshot *snapshot)
{
	for (int i = 0; i < encoding->columns; i++)
	{
		PfoColumn column;

		if (!pfo_column_open(index, encoding, snapshot, i, &column) ||
			!pfo_column_check(&column))
			return false;
	}
	return snapshot->header->ranked == 0 ||
		   snapshot->ops->check(index, encoding, snapshot);
}
