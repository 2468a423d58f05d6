/*
 * The part of writing a snapshot that is the same for both kinds.
 */
#include "postgres.h"

#include "utils/backend_progress.h"

#include "snapshots/snapshot_writer.h"

#define WRITER_PURPOSE UINT64CONST(0x666974)
#define SAMPLES_MAX 256

enum
{
	RANKED_ROWS,
	ZERO_ROWS,
	NULL_ROWS
};

PfoSnapshotWriter *
pfo_snapshot_begin(const PfoIndex *index, const PfoMeta *meta, PfoSeries *series,
				   size_t memory)
{
	PfoSnapshotWriter *writer = palloc0(sizeof(PfoSnapshotWriter));

	writer->index = index;
	writer->context = CurrentMemoryContext;
	writer->encoding = pfo_encoding(index, meta);
	writer->ops = pfo_snapshot_ops(index, meta->kind);
	writer->header.version = PFO_FORMAT_VERSION;
	writer->header.kind = meta->kind;
	writer->random = pfo_random_start(meta->seed, WRITER_PURPOSE);

	/* An eighth of the memory is for the TIDs and the samples. */
	writer->memory = memory - memory / 8;
	for (int i = RANKED_ROWS; i <= NULL_ROWS; i++)
		writer->rows[i] = pfo_spool_create(memory / 64);
	writer->sample_room =
		Min(SAMPLES_MAX, Max(64, memory / 16 / Max(writer->encoding->sketch_size, 256)));
	writer->samples = palloc(writer->sample_room * sizeof(PfoEntry *));
	writer->stream = pfo_stream_begin(index, series);
	return writer;
}

/* Keeps a sample that is even and in random order at every moment. */
static void
consider_sample(PfoSnapshotWriter *writer, const PfoEntry *entry)
{
	uint32 seen = writer->header.ranked;
	uint32 place = pfo_random_below(&writer->random, seen + 1);

	if (place >= writer->sample_room)
		return;
	if (seen >= writer->sample_room)
		pfree(writer->samples[place]);
	else if (place < seen)
		writer->samples[seen] = writer->samples[place];
	writer->samples[place] =
		memcpy(palloc(pfo_entry_size(entry)), entry, pfo_entry_size(entry));
}

void
pfo_snapshot_add(PfoSnapshotWriter *writer, const PfoEntry *entry)
{
	PfoSnapshotHeader *header = &writer->header;
	MemoryContext caller = MemoryContextSwitchTo(writer->context);

	if (header->ranked + header->zeros + header->nulls == PG_UINT32_MAX - 1)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a snapshot cannot hold more than %u entries", PG_UINT32_MAX - 1),
				errhint("Partition the table."));
	if (pfo_entry_ranked(entry))
	{
		if (!writer->state)
			writer->state = writer->ops->begin(writer);
		consider_sample(writer, entry);
		writer->ops->add(writer->state, entry);
		header->ranked++;
	}
	else
	{
		bool zero = entry->sketch_size == PFO_ENTRY_ZERO;

		pfo_spool_write(writer->rows[zero ? ZERO_ROWS : NULL_ROWS], &entry->tid,
						sizeof(ItemPointerData));
		header->zeros += zero;
		header->nulls += !zero;
	}
	MemoryContextSwitchTo(caller);
}

void
pfo_writer_add_row(PfoSnapshotWriter *writer, const ItemPointerData *tid)
{
	PfoSpool *rows = writer->rows[RANKED_ROWS];

	pfo_spool_write(rows, tid, sizeof(ItemPointerData));
	if (writer->progress)
		pgstat_progress_update_param(writer->progress,
									 (int64) (rows->size / sizeof(ItemPointerData)));
}

void
pfo_writer_open_section(PfoSnapshotWriter *writer, int section)
{
	writer->header.sections[section].start = pfo_stream_align(writer->stream);
}

void
pfo_writer_close_section(PfoSnapshotWriter *writer, int section)
{
	writer->header.sections[section].size =
		writer->stream->bytes - writer->header.sections[section].start;
}

void
pfo_writer_spooled_section(PfoSnapshotWriter *writer, int section, PfoSpool *spool)
{
	pfo_writer_open_section(writer, section);
	pfo_stream_write_spool(writer->stream, spool);
	pfo_writer_close_section(writer, section);
}

static PfoStream *
stream_written(const PfoSnapshotWriter *writer)
{
	const PfoStreamWriter *written = writer->stream;
	PfoStream *stream = pfo_stream_from_runs(written->id, written->bytes, written->runs,
											 written->run_count);

	memset(stream->verified, 0xff, stream->pages / 8 + 1);
	return stream;
}

PfoListed
pfo_snapshot_finish(PfoSnapshotWriter *writer, PfoCalibrator calibrate)
{
	PfoSnapshotHeader *header = &writer->header;
	PfoListed listed = {.id = writer->stream->id};
	uint32 entries = header->ranked + header->zeros + header->nulls;

	if (entries == 0)
		return listed;
	if (writer->state)
		writer->ops->finish(writer->state);
	pfo_writer_open_section(writer, PFO_ROWS_SECTION);
	for (int i = RANKED_ROWS; i <= NULL_ROWS; i++)
		pfo_stream_write_spool(writer->stream, writer->rows[i]);
	pfo_writer_close_section(writer, PFO_ROWS_SECTION);
	pfo_stream_close(writer->stream);
	if (header->ranked > 0)
		calibrate(writer, stream_written(writer));
	listed = pfo_stream_finish(writer->stream, header, sizeof(PfoSnapshotHeader));
	listed.entries = entries;
	listed.probes_10 = header->probes_10;
	listed.probes_100 = header->probes_100;
	return listed;
}
