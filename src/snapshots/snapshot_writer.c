/*
 * The sections that both kinds of snapshot have.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "core/assert.h"
#include "snapshots/entry_spool.h"
#include "snapshots/snapshot_writer.h"

enum
{
	RANKED_ROWS,
	ZERO_ROWS,
	NULL_ROWS
};

PfoSnapshotWriter *
pfo_snapshot_begin(PfoWriter *owner)
{
	MemoryContext context = AllocSetContextCreate(CurrentMemoryContext, "pfo snapshot",
												  ALLOCSET_START_SMALL_SIZES);
	PfoSnapshotWriter *writer;

	MemoryContextSwitchTo(context);
	writer = palloc0(sizeof(PfoSnapshotWriter));
	writer->owner = owner;
	writer->encoding = owner->encoding;
	writer->context = context;
	writer->memory = pfo_kind_memory(owner->memory);
	writer->header.version = PFO_FORMAT_VERSION;
	writer->header.kind = owner->kind;
	for (int i = RANKED_ROWS; i <= NULL_ROWS; i++)
		writer->rows[i] = pfo_spool_create(owner->memory / (i == RANKED_ROWS ? 12 : 48));
	writer->stream = pfo_stream_begin(owner->index, &owner->series);
	return writer;
}

void
pfo_snapshot_add_row(PfoSnapshotWriter *writer, const PfoEntry *entry, size_t sketch_size)
{
	int sort = sketch_size == PFO_ENTRY_NULL   ? NULL_ROWS
			   : sketch_size == PFO_ENTRY_ZERO ? ZERO_ROWS
											   : RANKED_ROWS;
	PfoEntryBuffer stripped;

	pfo_entry_strip(entry, &stripped.entry);
	pfo_spool_write_entry(writer->rows[sort], &stripped.entry);
	writer->header.ranked += sort == RANKED_ROWS;
	writer->header.zeros += sort == ZERO_ROWS;
	writer->header.nulls += sort == NULL_ROWS;
	if (writer->owner->on_row_written)
		writer->owner->on_row_written(writer->owner->argument);
}

bool
pfo_snapshot_next_row(PfoSnapshotWriter *writer, uint32 row, PfoEntryBuffer *buffer)
{
	if (row % 4096 == 0)
		pfo_poll();
	for (int i = RANKED_ROWS; row == 0 && i <= NULL_ROWS; i++)
		pfo_spool_seek(writer->rows[i], 0);
	for (int i = RANKED_ROWS; i <= NULL_ROWS; i++)
		if (pfo_spool_read_entry(writer->rows[i], buffer))
			return true;
	return false;
}

void
pfo_snapshot_open_section(PfoSnapshotWriter *writer, int section)
{
	PFO_ASSERT(section >= 0 && section < PFO_MAX_SECTIONS);
	PFO_ASSERT(writer->header.sections[section].size == 0);
	writer->header.sections[section].start = pfo_stream_align(writer->stream);
}

void
pfo_snapshot_close_section(PfoSnapshotWriter *writer, int section)
{
	PFO_ASSERT(writer->header.sections[section].start <= writer->stream->bytes);
	writer->header.sections[section].size =
		writer->stream->bytes - writer->header.sections[section].start;
}

void
pfo_snapshot_spooled_section(PfoSnapshotWriter *writer, int section, PfoSpool *spool)
{
	pfo_snapshot_open_section(writer, section);
	pfo_stream_write_spool(writer->stream, spool);
	pfo_snapshot_close_section(writer, section);
}

void
pfo_snapshot_finish(PfoSnapshotWriter *writer)
{
	PfoEntryBuffer buffer;
	PfoStreamInfo listed;

	pfo_snapshot_open_section(writer, PFO_ROWS_SECTION);
	for (uint32 row = 0; pfo_snapshot_next_row(writer, row, &buffer); row++)
		pfo_stream_write(writer->stream, &buffer.entry.tid, sizeof(ItemPointerData));
	pfo_snapshot_close_section(writer, PFO_ROWS_SECTION);
	PFO_ASSERT(writer->header.sections[PFO_ROWS_SECTION].size ==
			   pfo_header_rows(&writer->header) * sizeof(ItemPointerData));
	for (int i = RANKED_ROWS; i <= NULL_ROWS; i++)
		pfo_spool_free(writer->rows[i]);
	pfo_stream_close(writer->stream);
	listed =
		pfo_stream_finish(writer->stream, &writer->header, sizeof(PfoSnapshotHeader));
	listed.entries = pfo_header_rows(&writer->header);
	pfo_writer_adopt(writer->owner, &listed);
	MemoryContextSwitchTo(MemoryContextGetParent(writer->context));
	MemoryContextDelete(writer->context);
}
