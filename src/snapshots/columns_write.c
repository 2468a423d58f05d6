/*
 * Writes the filter columns one after another: each column's postings go straight to the
 * stream, and its dictionary and checkpoints wait in spools until those are done.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/assert.h"
#include "core/postings.h"
#include "entries/filter_keys.h"
#include "snapshots/columns.h"

typedef struct ColumnWriter
{
	PfoSnapshotWriter *writer;
	PfoStoredColumn stored;
	PfoPairSort *sort;
	uint64 last_key;
	PfoSpool *dictionary;
	PfoSpool *checkpoints;
} ColumnWriter;

static uint8
bytes_for(uint64 number)
{
	return number == 0 ? 1 : pg_leftmost_one_pos64(number) / 8 + 1;
}

static void
sort_keys(ColumnWriter *column, int number)
{
	PfoStoredColumn *stored = &column->stored;
	uint64 postings = 0;
	uint64 most = 0;
	PfoEntryBuffer buffer;
	PfoFilterKeys keys;

	stored->least = PG_UINT64_MAX;
	for (uint32 row = 0; pfo_snapshot_next_row(column->writer, row, &buffer); row++)
	{
		pfo_entry_keys(&buffer.entry, number, &keys);
		postings += keys.count;
		for (int i = 0; i < keys.count; i++)
		{
			pfo_pair_sort_put(column->sort, (PfoPair){keys.keys[i], row});
			stored->nulls += keys.keys[i] == PFO_FILTER_NULL;
			stored->unknowns += keys.keys[i] == PFO_FILTER_UNKNOWN;
			if (keys.keys[i] >= PFO_FILTER_LEAST)
				stored->least = Min(stored->least, keys.keys[i]);
			most = Max(most, keys.keys[i]);
		}
	}
	stored->count = (uint32) postings;
	stored->least = Min(stored->least, most);
	stored->key_bytes = bytes_for(most - stored->least);
	stored->start_bytes = bytes_for(postings);
}

static void
spool_number(PfoSpool *spool, uint64 number, int size)
{
	uint8 bytes[sizeof(uint64)];

	for (int i = 0; i < size; i++)
		bytes[i] = (uint8) (number >> 8 * i);
	pfo_spool_write(spool, bytes, size);
}

static void
note_key(ColumnWriter *column, uint64 key, uint32 posting)
{
	PfoStoredColumn *stored = &column->stored;

	PFO_ASSERT(key >= column->last_key);
	if (key < PFO_FILTER_LEAST || key == column->last_key)
		return;
	spool_number(column->dictionary, key - stored->least, stored->key_bytes);
	spool_number(column->dictionary, posting, stored->start_bytes);
	column->last_key = key;
	stored->keys++;
}

static void
write_postings(ColumnWriter *column, uint32 rows)
{
	PfoStreamWriter *stream = column->writer->stream;
	PfoPostingPacker packer = {pfo_posting_shape(rows, false)};
	size_t bitmap_size = pfo_bitmap_words(rows) * sizeof(uint64);
	uint64 *parity = palloc0(bitmap_size);
	uint32 step = pfo_checkpoint_step(rows);
	uint8 bytes[sizeof(uint64)];
	PfoPair pair;

	for (uint32 done = 0; pfo_pair_sort_next(column->sort, &pair);)
	{
		PFO_ASSERT(pair.value < rows);
		note_key(column, pair.order, done);
		pfo_stream_write(stream, bytes,
						 pfo_posting_pack(&packer, (PfoPosting){pair.value}, bytes));
		parity[pair.value / 64] ^= UINT64CONST(1) << pair.value % 64;
		if (++done % step == 0)
			pfo_spool_write(column->checkpoints, parity, bitmap_size);
	}
	pfo_stream_write(stream, &packer.pending, packer.held > 0);
	pfree(parity);
}

static PfoStoredColumn
write_column(PfoSnapshotWriter *writer, int number)
{
	PfoStreamWriter *stream = writer->stream;
	uint64 start = writer->header.sections[PFO_COLUMNS_SECTION].start;
	ColumnWriter column = {.writer = writer,
						   .sort = pfo_pair_sort_begin(writer->memory / 2),
						   .dictionary = pfo_spool_create(writer->memory / 8),
						   .checkpoints = pfo_spool_create(writer->memory / 8)};

	sort_keys(&column, number);
	column.stored.postings = stream->bytes - start;
	write_postings(&column, pfo_header_rows(&writer->header));
	pfo_pair_sort_end(column.sort);
	column.stored.dictionary = stream->bytes - start;
	pfo_stream_write_spool(stream, column.dictionary);
	column.stored.checkpoints = stream->bytes - start;
	pfo_stream_write_spool(stream, column.checkpoints);
	return column.stored;
}

void
pfo_columns_write(PfoSnapshotWriter *writer)
{
	int count = writer->encoding->columns;
	PfoStoredColumn columns[INDEX_MAX_KEYS];

	PFO_ASSERT(count < INDEX_MAX_KEYS);
	pfo_snapshot_open_section(writer, PFO_COLUMNS_SECTION);
	for (int i = 0; i < count; i++)
		columns[i] = write_column(writer, i);
	pfo_stream_write(writer->stream, columns, count * sizeof(PfoStoredColumn));
	pfo_snapshot_close_section(writer, PFO_COLUMNS_SECTION);
}
