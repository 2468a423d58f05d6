/*
 * It looks at pages that it has not pinned, but only to choose what to prefetch.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "storage/buf_internals.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "core/memory.h"
#include "scan/prefetch.h"
#include "types/compat.h"

#define HEAD_BYTES 128
#define ROW_BYTES (BLCKSZ / 4)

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

void
pfo_prefetch_rows(Relation heap, const ItemPointerData *tids, int count, bool heads)
{
	ItemPointerData wanted[PFO_READ_AHEAD];
	int buffer_ids[PFO_READ_AHEAD];
	int kept = 0;

	for (int i = 0; heap->rd_rel->relam == HEAP_TABLE_AM_OID && i < count; i++)
		if (tids[i].ip_posid != InvalidOffsetNumber &&
			tids[i].ip_posid <= MaxHeapTuplesPerPage)
			wanted[kept++] = tids[i];
	find_buffers(heap, wanted, kept, buffer_ids);
	for (int i = 0; i < kept; i++)
		if (buffer_ids[i] < 0)
			PrefetchBuffer(heap, MAIN_FORKNUM, ItemPointerGetBlockNumber(&wanted[i]));
		else
		{
			Page page = BufferGetPage(buffer_ids[i] + 1);

			__builtin_prefetch(GetBufferDescriptor(buffer_ids[i]), 1);
			__builtin_prefetch(page);
			__builtin_prefetch(PageGetItemId(page, wanted[i].ip_posid));
		}
	for (int i = 0; i < kept; i++)
		if (buffer_ids[i] >= 0)
		{
			Page page = BufferGetPage(buffer_ids[i] + 1);
			ItemIdData item = *PageGetItemId(page, wanted[i].ip_posid);

			pfo_prefetch(page + item.lp_off % BLCKSZ,
						 Min(item.lp_len, heads ? HEAD_BYTES : ROW_BYTES));
		}
}
