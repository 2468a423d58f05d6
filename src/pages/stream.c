/*
 * Reading a stream's block map and its bytes.
 */
#include "postgres.h"

#include "lib/stringinfo.h"
#include "pgstat.h"
#include "port/pg_bitutils.h"
#include "storage/buf_internals.h"

#include "core/memory.h"
#include "pages/manifest.h"
#include "pages/stream.h"
#include "types/compat.h"

#define HINTS_MAX (1 << 17)

/*
 * A read through a hint skips the server's buffer table, but does not count as a
 * use of the buffer. So once a hint has failed, this many reads go the usual way.
 */
#define READS_AFTER_EVICTION 10000

static int plain_reads_left;

PfoStream *
pfo_stream_from_runs(uint64 id, uint64 bytes, const PfoRun *runs, uint32 run_count)
{
	PfoStream *stream = palloc0(sizeof(PfoStream));

	stream->id = id;
	stream->bytes = bytes;
	stream->pages = (bytes + PFO_PAYLOAD - 1) / PFO_PAYLOAD;
	stream->runs = runs;
	stream->run_count = run_count;
	stream->verified = palloc0(stream->pages / 8 + 1);
	stream->hint_mask = pg_nextpower2_32(Min(stream->pages + 1, HINTS_MAX)) - 1;
	stream->hints = palloc0((stream->hint_mask + 1) * sizeof(Buffer));
	return stream;
}

/* Keeps a locked buffer only if it has this stamp. */
static Buffer
keep_stamped(const PfoIndex *index, Buffer buffer, uint64 id, uint64 place)
{
	BlockNumber block;

	if (pfo_stamp_is(BufferGetPage(buffer), id, place))
		return buffer;
	block = BufferGetBlockNumber(buffer);
	UnlockReleaseBuffer(buffer);
	pfo_expect_freed(index, block, id, place);
	return InvalidBuffer;
}

static bool
block_map_sound(const StringInfoData *text, const PfoStreamInfo *listed)
{
	const PfoBlockMap *block_map = (const PfoBlockMap *) text->data;
	const PfoRun *runs;

	if ((size_t) text->len < sizeof(PfoBlockMap) || block_map->header_size % 4 != 0 ||
		(uint64) text->len != sizeof(PfoBlockMap) + block_map->header_size +
								  (uint64) block_map->runs * sizeof(PfoRun) ||
		block_map->bytes > (uint64) listed->pages * PFO_PAYLOAD ||
		(block_map->bytes > 0) != (block_map->runs > 0))
		return false;
	runs = (const PfoRun *) (text->data + sizeof(PfoBlockMap) + block_map->header_size);
	for (uint32 i = 0; i < block_map->runs; i++)
		if ((i ? runs[i].place <= runs[i - 1].place : runs[i].place != 0) ||
			(uint64) runs[i].place * PFO_PAYLOAD >= block_map->bytes)
			return false;
	return true;
}

PfoStream *
pfo_stream_open(const PfoIndex *index, const PfoStreamInfo *listed)
{
	List *blocks;
	StringInfoData text;
	BlockNumber lost = pfo_read_block_map(index, listed, &text, &blocks);
	const PfoBlockMap *block_map;
	PfoStream *stream;

	if (lost != InvalidBlockNumber)
	{
		pfo_expect_freed(index, lost, listed->id, PFO_BLOCK_MAP_PLACE);
		return NULL;
	}
	if (!block_map_sound(&text, listed))
		pfo_corrupt(index, listed->block_map,
					"The block map does not describe a stream.");
	block_map = (const PfoBlockMap *) text.data;
	stream = pfo_stream_from_runs(
		listed->id, block_map->bytes,
		(const PfoRun *) (text.data + sizeof(PfoBlockMap) + block_map->header_size),
		block_map->runs);
	stream->header = block_map + 1;
	stream->header_size = block_map->header_size;
	stream->block_map_blocks = blocks;
	return stream;
}

BlockNumber
pfo_stream_block(const PfoStream *stream, uint32 place)
{
	const PfoRun *run = stream->runs;

	for (uint32 left = stream->run_count; left > 1; left -= left / 2)
		run += run[left / 2].place <= place ? left / 2 : 0;
	return run->block + (place - run->place);
}

static Buffer
lock_place(const PfoIndex *index, PfoStream *stream, uint32 place, int mode)
{
	BlockNumber block = pfo_stream_block(stream, place);
	Buffer *hint = &stream->hints[place & stream->hint_mask];

	if (plain_reads_left > 0)
		plain_reads_left--;
	else if (*hint > 0)
	{
		if (ReadRecentBuffer(PFO_LOCATOR_OF(index->rel), MAIN_FORKNUM, block, *hint))
		{
			pgstat_count_buffer_read(index->rel);
			pgstat_count_buffer_hit(index->rel);
			LockBuffer(*hint, mode);
			pfo_test_for_old_mvcc(index->mvcc, index->rel, *hint);
			return *hint;
		}
		plain_reads_left = READS_AFTER_EVICTION;
	}
	*hint = pfo_read_block(index, block, mode);
	return *hint;
}

Buffer
pfo_stream_lock(const PfoIndex *index, PfoStream *stream, uint32 place, int mode)
{
	Buffer buffer =
		keep_stamped(index, lock_place(index, stream, place, mode), stream->id, place);
	bits8 bit = 1 << place % 8;

	/* A checksum costs several times a typical read, so once has to do. */
	if (BufferIsValid(buffer) && !(stream->verified[place / 8] & bit))
	{
		pfo_verify_buffer(index, buffer);
		stream->verified[place / 8] |= bit;
	}
	return buffer;
}

const void *
pfo_stream_hold(const PfoIndex *index, PfoStream *stream, PfoHeldPage *held,
				uint64 offset, size_t size, void *scratch)
{
	for (size_t done = 0; done < size;)
	{
		uint32 place = (offset + done) / PFO_PAYLOAD;
		size_t within = (offset + done) % PFO_PAYLOAD;
		size_t part = Min(size - done, PFO_PAYLOAD - within);
		const char *bytes;

		if (!pfo_holds_page(held, stream->id, place))
		{
			pfo_release_page(held);
			*held =
				(PfoHeldPage){pfo_stream_lock(index, stream, place, BUFFER_LOCK_SHARE),
							  stream->id, place};
			if (held->buffer == InvalidBuffer)
				return NULL;
		}
		bytes = PageGetContents(BufferGetPage(held->buffer)) + within;
		if (part == size)
			return bytes;
		memcpy((char *) scratch + done, bytes, part);
		done += part;
	}
	return scratch;
}

bool
pfo_stream_read(const PfoIndex *index, PfoStream *stream, uint64 offset, size_t size,
				void *out)
{
	PfoHeldPage held = {0};
	const void *bytes = pfo_stream_hold(index, stream, &held, offset, size, out);

	if (bytes && bytes != out)
		memcpy(out, bytes, size);
	pfo_release_page(&held);
	return bytes != NULL;
}

/*
 * Where a byte probably lies, after the two lines that locking its page takes. False if
 * that is not known. A hint that is out of date only loads the wrong bytes into the
 * cache.
 */
static inline bool
find_lines(const PfoStream *stream, uint64 offset, const char *lines[PFO_PAGE_LINES])
{
	Buffer hint = stream->hints[offset / PFO_PAYLOAD & stream->hint_mask];

	if (hint <= 0)
		return false;
	lines[0] = (const char *) GetBufferDescriptor(hint - 1);
	lines[1] = (const char *) pfo_stamp(BufferGetPage(hint));
	lines[2] = PageGetContents(BufferGetPage(hint)) + offset % PFO_PAYLOAD;
	return true;
}

void
pfo_stream_ahead(const PfoStream *stream, uint64 offset, size_t size, PfoAhead *ahead)
{
	ahead->next = ahead->count = 0;
	for (size_t part; size > 0 && ahead->count < PFO_AHEAD_RANGES;
		 offset += part, size -= part)
	{
		const char *lines[PFO_PAGE_LINES];
		size_t skew;

		part = Min(size, PFO_PAYLOAD - offset % PFO_PAYLOAD);
		if (!find_lines(stream, offset, lines))
			continue;
		__builtin_prefetch(lines[0], 1);
		__builtin_prefetch(lines[1]);
		skew = (uintptr_t) lines[2] % 64;
		ahead->at[ahead->count] = lines[2] - skew;
		ahead->left[ahead->count++] = part + skew;
	}
}

int
pfo_stream_lines(const PfoStream *stream, uint64 offset, size_t size, const char **lines)
{
	uint64 next = offset + PFO_PAYLOAD - offset % PFO_PAYLOAD;
	int count = find_lines(stream, offset, lines) ? PFO_PAGE_LINES : 0;

	if (next < offset + size && find_lines(stream, next, lines + count))
		count += PFO_PAGE_LINES;
	return count;
}

void
pfo_stream_prefetch(const PfoIndex *index, const PfoStream *stream, uint64 offset,
					size_t size)
{
	for (uint64 place = offset / PFO_PAYLOAD;
		 place * PFO_PAYLOAD < offset + size && place < stream->pages; place++)
	{
		BlockNumber block = pfo_stream_block(stream, place);

		if (pfo_block_exists(index, block))
			PrefetchBuffer(index->rel, MAIN_FORKNUM, block);
	}
}

void
pfo_stream_visit_runs(const PfoStream *stream, PfoRunVisitor visitor,
					  const void *argument)
{
	ListCell *cell;

	for (uint32 i = 0; i < stream->run_count; i++)
	{
		uint32 end =
			i + 1 < stream->run_count ? stream->runs[i + 1].place : stream->pages;

		visitor(argument, stream->runs[i].block, end - stream->runs[i].place);
	}
	foreach (cell, stream->block_map_blocks)
		visitor(argument, (BlockNumber) lfirst_int(cell), 1);
}
