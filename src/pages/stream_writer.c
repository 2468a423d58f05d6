/*
 * Writing a stream's pages and its block map.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"

#include "core/assert.h"
#include "core/memory.h"
#include "pages/locks.h"
#include "pages/meta.h"
#include "pages/stream_writer.h"
#include "pages/test_points.h"

PfoSeries
pfo_series_begin(const PfoIndex *index)
{
	PfoMetaChange change = pfo_meta_change(index);
	PfoSeries series = {TYPEALIGN64(PFO_SERIES_SIZE, change.meta->next_id), 0};
	int hint = 0;

	change.meta->next_id = series.id + PFO_SERIES_SIZE;
	while (hint < PFO_MAX_UNFINISHED - 1 && change.meta->unfinished[hint] != 0)
		hint++;
	change.meta->unfinished[hint] = series.id;

	/* The ids are logged before any page bears one, so a crash cannot reissue them. */
	pfo_meta_commit(&change);
	pfo_lock(index, series.id, true);
	return series;
}

void
pfo_series_note_finished(PfoMeta *meta, const PfoSeries *series)
{
	for (int i = 0; i < PFO_MAX_UNFINISHED; i++)
		if (meta->unfinished[i] == series->id)
			meta->unfinished[i] = 0;
}

void
pfo_series_unlock(const PfoIndex *index, PfoSeries *series)
{
	if (series->id != 0)
		pfo_unlock(index, series->id);
	series->id = 0;
}

PfoStreamWriter *
pfo_stream_begin(const PfoIndex *index, PfoSeries *series)
{
	PfoStreamWriter *writer = palloc0(sizeof(PfoStreamWriter));

	PFO_ASSERT(series->id != 0 && pfo_lock_is_mine(index, series->id));
	if (++series->streams >= PFO_SERIES_SIZE)
		ereport(
			ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("cannot write more than %u snapshots at once", series->streams - 1),
			errhint("Partition the table."));
	writer->index = index;
	writer->id = series->id + series->streams;
	writer->run_room = 16;
	writer->runs = palloc(writer->run_room * sizeof(PfoRun));
	pfo_page_init(writer->page.data, writer->id, 0, 0);
	pfo_test_point("stream-begun");
	return writer;
}

static BlockNumber
write_page(PfoStreamWriter *writer, size_t payload_size)
{
	Buffer buffer;
	BlockNumber block;
	int balance;

	pfo_page_seal(writer->page.data, payload_size);
	buffer = pfo_allocate_page(writer->index, &writer->allocator);
	block = BufferGetBlockNumber(buffer);
	balance = VacuumCostBalance;
	START_CRIT_SECTION();
	memcpy(BufferGetPage(buffer), writer->page.data, BLCKSZ);
	MarkBufferDirty(buffer);
	if (RelationNeedsWAL(writer->index->rel))
		log_newpage_buffer(buffer, true);
	END_CRIT_SECTION();
	UnlockReleaseBuffer(buffer);

	/* The server charges nothing for a buffer that was dirty, but all of it is logged. */
	if (VacuumCostActive)
		VacuumCostBalance = balance + VacuumCostPageDirty;
	pfo_test_point("stream-page");
	pfo_poll();
	return block;
}

static bool
continues_last_run(const PfoStreamWriter *writer, uint32 place, BlockNumber block)
{
	if (writer->run_count == 0)
		return false;

	const PfoRun *last = &writer->runs[writer->run_count - 1];

	return block == last->block + (place - last->place);
}

static void
write_data_page(PfoStreamWriter *writer, size_t payload_size)
{
	uint32 place = pfo_stamp(writer->page.data)->place;
	BlockNumber block = write_page(writer, payload_size);

	if (!continues_last_run(writer, place, block))
	{
		if (writer->run_count == writer->run_room)
		{
			writer->run_room *= 2;
			writer->runs = repalloc(writer->runs, writer->run_room * sizeof(PfoRun));
		}
		writer->runs[writer->run_count++] = (PfoRun){place, block};
	}
	pfo_page_init(writer->page.data, writer->id, place + 1, 0);

	/* A small snapshot is best left in the cache; a large one must not empty it. */
	if (place == (uint32) NBuffers / 2)
		writer->allocator.strategy = GetAccessStrategy(BAS_BULKWRITE);
}

void
pfo_stream_write(PfoStreamWriter *writer, const void *data, size_t size)
{
	for (size_t done = 0; done < size;)
	{
		size_t used = writer->bytes % PFO_PAYLOAD;
		size_t part = Min(size - done, PFO_PAYLOAD - used);

		memcpy(PageGetContents(writer->page.data) + used, (const char *) data + done,
			   part);
		writer->bytes += part;
		done += part;
		if (used + part == PFO_PAYLOAD)
			write_data_page(writer, PFO_PAYLOAD);
	}
}

uint64
pfo_stream_align(PfoStreamWriter *writer)
{
	static const char zeros[24];

	pfo_stream_write(writer, zeros, (24 - writer->bytes % 24) % 24);
	return writer->bytes;
}

void
pfo_stream_write_spool(PfoStreamWriter *writer, PfoSpool *spool)
{
	char part[BLCKSZ];
	size_t size;

	pfo_spool_seek(spool, 0);
	while ((size = pfo_spool_read(spool, part, sizeof(part))) > 0)
		pfo_stream_write(writer, part, size);
	pfo_spool_free(spool);
}

void
pfo_stream_close(PfoStreamWriter *writer)
{
	if (writer->bytes % PFO_PAYLOAD > 0)
		write_data_page(writer, writer->bytes % PFO_PAYLOAD);
}

PfoStreamInfo
pfo_stream_finish(PfoStreamWriter *writer, const void *header, size_t header_size)
{
	PfoBlockMap block_map = {header_size, writer->run_count, writer->bytes};
	size_t size = sizeof(block_map) + header_size + writer->run_count * sizeof(PfoRun);
	char *bytes = palloc(size);
	size_t pages = (size + PFO_PAYLOAD - 1) / PFO_PAYLOAD;
	PfoStreamInfo listed = {.id = writer->id, .block_map = InvalidBlockNumber};

	PFO_ASSERT(header_size % 4 == 0 && (writer->bytes > 0) == (writer->run_count > 0));
	memcpy(bytes, &block_map, sizeof(block_map));
	memcpy(bytes + sizeof(block_map), header, header_size);
	memcpy(bytes + sizeof(block_map) + header_size, writer->runs,
		   writer->run_count * sizeof(PfoRun));
	listed.pages = pages + (writer->bytes + PFO_PAYLOAD - 1) / PFO_PAYLOAD;

	/* Last page first, so that each knows the block of the next. */
	while (pages-- > 0)
	{
		size_t part = Min(size - pages * PFO_PAYLOAD, PFO_PAYLOAD);

		pfo_page_init(writer->page.data, writer->id, PFO_BLOCK_MAP_PLACE + pages, 0);
		pfo_stamp(writer->page.data)->next = listed.block_map;
		memcpy(PageGetContents(writer->page.data), bytes + pages * PFO_PAYLOAD, part);
		listed.block_map = write_page(writer, part);
	}
	pfree(bytes);
	return listed;
}

static void
offer_run(const void *index, BlockNumber first, uint32 count)
{
	pfo_offer_pages(index, first, count);
}

void
pfo_stream_offer(const PfoIndex *index, const PfoStream *stream)
{
	pfo_stream_visit_runs(stream, offer_run, index);
}
