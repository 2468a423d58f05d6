/*
 * It looks at pages that it has not pinned, but only to choose what to prefetch.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "storage/buf_internals.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "core/assert.h"
#include "core/memory.h"
#include "rank/prefetch.h"
#include "types/compat.h"

#if PFO_HAS_READ_STREAMS
#include "storage/read_stream.h"
#endif

#define HEAD_BYTES 128
#define ROW_BYTES (BLCKSZ / 4)

/* The blocks that are not in shared buffers. */
typedef struct Missing
{
	BlockNumber blocks[PFO_READ_AHEAD];
	int count;
	int next;
} Missing;

#if PFO_HAS_READ_STREAMS
static BlockNumber
next_missing(ReadStream *stream, void *argument, void *unused)
{
	Missing *missing = argument;

	return missing->next < missing->count ? missing->blocks[missing->next++]
										  : InvalidBlockNumber;
}

/* The stream keeps as many reads under way as effective_io_concurrency allows. */
static void
read_missing(Relation heap, Missing *missing)
{
	ReadStream *stream = read_stream_begin_relation(
		READ_STREAM_FULL, NULL, heap, MAIN_FORKNUM, next_missing, missing, 0);
	Buffer buffer;

	while ((buffer = read_stream_next_buffer(stream, NULL)) != InvalidBuffer)
		ReleaseBuffer(buffer);
	read_stream_end(stream);
}
#else
static void
read_missing(Relation heap, Missing *missing)
{
	for (int i = 0; i < missing->count; i++)
		PrefetchBuffer(heap, MAIN_FORKNUM, missing->blocks[i]);
}
#endif

/*
 * Finds the pages that are in shared buffers. A look-up waits for memory two or three
 * times. With no lock taken between one and the next, their waits overlap.
 */
static void
find_buffers(Relation heap, const ItemPointerData *tids, int count, int *buffer_ids)
{
	BufferTag tags[PFO_READ_AHEAD];
	uint32 hashes[PFO_READ_AHEAD];
	uint64 partitions[(NUM_BUFFER_PARTITIONS + 63) / 64] = {0};
	LWLock *locks[PFO_READ_AHEAD];
	int held = 0;

	for (int i = 0; i < count; i++)
	{
		uint32 partition;

		pfo_buffer_tag(tags[i], heap, ItemPointerGetBlockNumber(&tids[i]));
		hashes[i] = BufTableHashCode(&tags[i]);
		partition = BufTableHashPartition(hashes[i]);
		partitions[partition / 64] |= UINT64CONST(1) << partition % 64;
	}

	/* The server allows several of these locks at once, if they are taken in order. */
	for (uint32 word = 0; word < lengthof(partitions); word++)
		for (uint64 left = partitions[word]; left != 0; left &= left - 1)
		{
			locks[held] =
				BufMappingPartitionLockByIndex(64 * word + __builtin_ctzll(left));
			LWLockAcquire(locks[held++], LW_SHARED);
		}
	for (int i = 0; i < count; i++)
		buffer_ids[i] = BufTableLookup(&tags[i], hashes[i]);
	while (held > 0)
		LWLockRelease(locks[--held]);
}

static void
load_pages(Relation heap, const ItemPointerData *tids, int count, const int *buffer_ids)
{
	Missing missing = {.count = 0};

	for (int i = 0; i < count; i++)
	{
		BlockNumber block = ItemPointerGetBlockNumber(&tids[i]);

		if (buffer_ids[i] >= 0)
		{
			Page page = BufferGetPage(buffer_ids[i] + 1);

			__builtin_prefetch(GetBufferDescriptor(buffer_ids[i]), 1);
			__builtin_prefetch(page);
			__builtin_prefetch(PageGetItemId(page, tids[i].ip_posid));
		}
		else if (missing.count == 0 || missing.blocks[missing.count - 1] != block)
			missing.blocks[missing.count++] = block;
	}

	/* One read has nothing to overlap with. */
	if (missing.count > 1)
		read_missing(heap, &missing);
}

void
pfo_prefetch_rows(Relation heap, const ItemPointerData *tids, int count,
				  PfoRowHint *hints)
{
	int buffer_ids[PFO_READ_AHEAD];

	PFO_ASSERT(count <= PFO_READ_AHEAD);
	memset(hints, 0, count * sizeof(PfoRowHint));
	if (count < 2 || heap->rd_rel->relam != HEAP_TABLE_AM_OID ||
		RelationUsesLocalBuffers(heap))
		return;
	find_buffers(heap, tids, count, buffer_ids);
	load_pages(heap, tids, count, buffer_ids);
	for (int i = 0; i < count; i++)
		if (buffer_ids[i] >= 0 && tids[i].ip_posid <= MaxHeapTuplesPerPage)
		{
			Page page = BufferGetPage(buffer_ids[i] + 1);
			ItemIdData item = *PageGetItemId(page, tids[i].ip_posid);

			hints[i] =
				(PfoRowHint){page + item.lp_off % BLCKSZ, Min(item.lp_len, ROW_BYTES)};
			pfo_prefetch(hints[i].bytes, Min(hints[i].size, HEAD_BYTES));
		}
}

void
pfo_prefetch_row(const PfoRowHint *hints, int count, int place)
{
	if (place < count && hints[place].size > HEAD_BYTES)
		pfo_prefetch(hints[place].bytes + HEAD_BYTES, hints[place].size - HEAD_BYTES);
}
