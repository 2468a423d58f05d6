/*
 * Opening a snapshot and reading its sections.
 */
#include "postgres.h"

#include "core/assert.h"
#include "pages/cache.h"
#include "snapshots/snapshot.h"

/*
 * The most that a process copies of one index's directories. Each snapshot gets a share
 * by its size, and the whole stays under the limit of pages/cache.c.
 */
#define COPY_BYTES ((uint64) 12 * 1024 * 1024)

/*
 * Copying a page into fresh memory takes as long as locking it this many times, and a
 * short connection never gains that back. A section of a few pages is copied at once.
 */
#define READS_FOR_A_COPY 32
#define FEW_PAGES 16

static void
unknown(const PfoIndex *index, const char *what, int number)
{
	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("index \"%s\" has a snapshot of unknown %s %d",
				   RelationGetRelationName(index->rel), what, number),
			errhint("Install a newer release of pfo, or REINDEX the index."));
}

const PfoSnapshotOps *
pfo_snapshot_ops(const PfoIndex *index, int kind)
{
	if (kind != PFO_FITTED && kind != PFO_KEYED)
		unknown(index, "kind", kind);
	return kind == PFO_FITTED ? &pfo_fitted_ops : &pfo_keyed_ops;
}

static PfoSnapshot *
wrap(const PfoIndex *index, PfoStream *stream, const PfoSnapshotHeader *header)
{
	PfoSnapshot *snapshot = palloc0(sizeof(PfoSnapshot));

	snapshot->ops = pfo_snapshot_ops(index, header->kind);
	snapshot->stream = stream;
	snapshot->header = header;
	return snapshot;
}

static bool
header_sound(const PfoStream *stream, const PfoStreamInfo *listed)
{
	const PfoSnapshotHeader *header = stream->header;

	if (stream->header_size != sizeof(PfoSnapshotHeader))
		return false;
	for (int i = 0; i < PFO_MAX_SECTIONS; i++)
		if (header->sections[i].start % 24 != 0 ||
			header->sections[i].start > stream->bytes ||
			header->sections[i].size > stream->bytes - header->sections[i].start)
			return false;
	return header->top_level < PFO_MAX_LEVELS && header->probes_10 >= 0 &&
		   header->probes_100 >= header->probes_10 &&
		   (uint64) header->ranked + header->zeros + header->nulls == listed->entries &&
		   header->sections[PFO_ROWS_SECTION].size ==
			   listed->entries * sizeof(ItemPointerData);
}

PfoSnapshot *
pfo_snapshot_open(const PfoIndex *index, const PfoStreamInfo *listed)
{
	PfoStream *stream = pfo_stream_open(index, listed);
	const PfoSnapshotHeader *header;

	if (!stream)
		return NULL;
	header = stream->header;
	if (stream->header_size >= sizeof(uint32) &&
		(header->version < 1 || header->version > PFO_FORMAT_VERSION))
		unknown(index, "format version", header->version);
	if (!header_sound(stream, listed))
		pfo_corrupt(index, listed->block_map, "The snapshot's header is inconsistent.");
	return wrap(index, stream, header);
}

void
pfo_snapshot_keep_directory(PfoSnapshot *snapshot, size_t memory)
{
	uint64 left = memory;

	/* In both kinds, the later a section is, the more searches read each byte of it. */
	for (int i = PFO_LAST_COPIED_SECTION; i >= PFO_FIRST_COPIED_SECTION; i--)
	{
		uint64 size = snapshot->header->sections[i].size;

		if (size == 0 || size > left)
			continue;
		snapshot->copies[i].room = pfo_alloc_aligned(size);
		snapshot->copies[i].reads_left =
			READS_FOR_A_COPY * ((int64) (size / PFO_PAYLOAD) - FEW_PAGES);
		left -= size;
	}
}

static void *
load_snapshot(const PfoIndex *index, const PfoMeta *meta, const PfoStreamInfo *listed)
{
	PfoSnapshot *snapshot = pfo_snapshot_open(index, listed);

	if (snapshot)
		pfo_snapshot_keep_directory(snapshot,
									COPY_BYTES * listed->pages /
										Max(RelationGetNumberOfBlocks(index->rel), 1));
	return snapshot;
}

PfoSnapshot *
pfo_snapshot_cached(const PfoIndex *index, const PfoMeta *meta,
					const PfoStreamInfo *listed)
{
	return pfo_cache_get(index, meta, listed, load_snapshot);
}

BlockNumber
pfo_snapshot_block(const PfoSnapshot *snapshot, uint64 offset)
{
	const PfoStream *stream = snapshot->stream;

	return offset < stream->bytes ? pfo_stream_block(stream, offset / PFO_PAYLOAD)
								  : InvalidBlockNumber;
}

void
pfo_snapshot_corrupt(const PfoIndex *index, const PfoSnapshot *snapshot, int section,
					 uint64 offset, const char *problem)
{
	pfo_corrupt(
		index,
		pfo_snapshot_block(snapshot, snapshot->header->sections[section].start + offset),
		problem);
}

const void *
pfo_snapshot_hold(const PfoIndex *index, PfoSnapshot *snapshot, PfoHeldPage *held,
				  int section, uint64 offset, size_t size, void *scratch)
{
	const PfoSection *within = &snapshot->header->sections[section];
	PfoSectionCopy *copy = &snapshot->copies[section];
	uint64 start = within->start + offset;

	PFO_ASSERT(section >= 0 && section < PFO_MAX_SECTIONS);
	if (offset > within->size || size > within->size - offset)
		pfo_snapshot_corrupt(index, snapshot, section, 0,
							 "A reference points past the end of its section.");
	if (!copy->bytes && copy->room && copy->reads_left-- <= 0)
	{
		if (held)
			pfo_release_page(held);
		if (!pfo_stream_read(index, snapshot->stream, within->start, within->size,
							 copy->room))
			return NULL;
		copy->bytes = copy->room;
	}
	if (copy->bytes)
		return copy->bytes + offset;
	if (held)
		return pfo_stream_hold(index, snapshot->stream, held, start, size, scratch);
	return pfo_stream_read(index, snapshot->stream, start, size, scratch) ? scratch
																		  : NULL;
}

void
pfo_snapshot_ahead(const PfoSnapshot *snapshot, int section, uint64 offset, size_t size,
				   PfoAhead *ahead)
{
	const PfoSection *within = &snapshot->header->sections[section];

	if (offset >= within->size)
		ahead->next = ahead->count = 0;
	else if (snapshot->copies[section].bytes)
		*ahead = (PfoAhead){{snapshot->copies[section].bytes + offset - offset % 64},
							{size + offset % 64},
							0,
							1};
	else
		pfo_stream_ahead(snapshot->stream, within->start + offset, size, ahead);
}

void
pfo_snapshot_warm(const PfoSnapshot *snapshot, int section, uint64 offset, size_t size)
{
	PfoAhead ahead;

	pfo_snapshot_ahead(snapshot, section, offset, size, &ahead);
	for (int i = 0; i < ahead.count; i++)
		pfo_prefetch(ahead.at[i], ahead.left[i]);
}

void
pfo_snapshot_prefetch(const PfoIndex *index, const PfoSnapshot *snapshot, int section,
					  uint64 offset, size_t size)
{
	pfo_stream_prefetch(index, snapshot->stream,
						snapshot->header->sections[section].start + offset, size);
}

PfoSectionReader *
pfo_section_reader(const PfoIndex *index, PfoSnapshot *snapshot, int section)
{
	PfoSectionReader *reader = palloc(sizeof(PfoSectionReader));

	PFO_ASSERT(section >= 0 && section < PFO_MAX_SECTIONS);
	reader->index = index;
	reader->snapshot = snapshot;
	reader->offset = snapshot->header->sections[section].start;
	reader->end = reader->offset + snapshot->header->sections[section].size;
	reader->held = PG_UINT64_MAX;
	return reader;
}

bool
pfo_section_read(PfoSectionReader *reader, void *out, size_t size)
{
	PfoStream *stream = reader->snapshot->stream;

	if (size > reader->end - reader->offset)
		pfo_corrupt(reader->index, pfo_snapshot_block(reader->snapshot, reader->offset),
					"A section ends early.");
	for (size_t done = 0; done < size;)
	{
		uint64 place = reader->offset / PFO_PAYLOAD;
		size_t within = reader->offset % PFO_PAYLOAD;
		size_t part = Min(size - done, PFO_PAYLOAD - within);

		if (place != reader->held)
		{
			pfo_poll();
			if (!pfo_stream_read(reader->index, stream, place * PFO_PAYLOAD, PFO_PAYLOAD,
								 reader->page))
				return false;
			reader->held = place;
		}
		memcpy((char *) out + done, reader->page + within, part);
		reader->offset += part;
		done += part;
	}
	return true;
}
