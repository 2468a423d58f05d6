/*
 * Finds the values' chunks through one index scan that stays open. Anything out
 * of the ordinary is left to the server, along with its errors.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/genam.h"
#include "access/heaptoast.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/toast_internals.h"
#include "catalog/pg_am.h"
#include "utils/fmgroids.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "core/assert.h"
#include "rank/toast.h"
#include "types/compat.h"

#define ID_COLUMN 1
#define SEQUENCE_COLUMN 2
#define DATA_COLUMN 3

/* Chunks that load while one is copied. */
#define WARM_AHEAD 2

struct PfoToast
{
	Relation heap;
	Relation table;
	Relation *indexes;
	int index_count;
	IndexScanDesc scan;
	IndexFetchTableData *fetch;
	TupleTableSlot *slot;
	SnapshotData snapshot;

	/* The chunks of the values that have been looked up, and not all read yet. */
	ItemPointerData chunks[PFO_READ_AHEAD];
	PfoRowHint hints[PFO_READ_AHEAD];
	int count;
	int next;
};

PfoToast *
pfo_toast_begin(Relation heap)
{
	PfoToast *toast = palloc0(sizeof(PfoToast));
	int valid;

	toast->heap = heap;
	toast->table = table_open(heap->rd_rel->reltoastrelid, AccessShareLock);
	valid = toast_open_indexes(toast->table, AccessShareLock, &toast->indexes,
							   &toast->index_count);
	pfo_init_toast_snapshot(&toast->snapshot);
	toast->scan =
		pfo_index_beginscan(toast->table, toast->indexes[valid], &toast->snapshot, 1, 0);
	toast->fetch = table_index_fetch_begin(toast->table);
	toast->slot = table_slot_create(toast->table, NULL);
	return toast;
}

static struct varatt_external
pointer_of(const struct varlena *value)
{
	struct varatt_external pointer;

	VARATT_EXTERNAL_GET_POINTER(pointer, value);
	return pointer;
}

int
pfo_toast_chunks(Relation heap, const struct varlena *value)
{
	struct varatt_external pointer;
	size_t chunks;

	if (!VARATT_IS_EXTERNAL_ONDISK(value) || heap->rd_rel->relam != HEAP_TABLE_AM_OID)
		return 0;
	pointer = pointer_of(value);
	chunks = (VARATT_EXTERNAL_GET_EXTSIZE(pointer) + TOAST_MAX_CHUNK_SIZE - 1) /
			 TOAST_MAX_CHUNK_SIZE;
	return VARATT_EXTERNAL_IS_COMPRESSED(pointer) ||
				   pointer.va_toastrelid != heap->rd_rel->reltoastrelid ||
				   chunks > PFO_READ_AHEAD
			   ? 0
			   : (int) chunks;
}

bool
pfo_toast_look_up(PfoToast *toast, const struct varlena *value)
{
	/* A B-tree scan keeps what it allocates when it first runs. */
	MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(toast));
	int chunks = pfo_toast_chunks(toast->heap, value);
	int found = 0;
	ScanKeyData key;

	if (toast->next == toast->count)
		toast->next = toast->count = 0;
	PFO_ASSERT(chunks > 0 && toast->next == 0 && toast->count + chunks <= PFO_READ_AHEAD);
	ScanKeyInit(&key, ID_COLUMN, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(pointer_of(value).va_valueid));
	index_rescan(toast->scan, &key, 1, NULL, 0);
	while (found < chunks && index_getnext_tid(toast->scan, ForwardScanDirection))
		toast->chunks[toast->count + found++] = toast->scan->xs_heaptid;
	toast->count += found == chunks ? chunks : 0;
	MemoryContextSwitchTo(caller);
	return found == chunks;
}

/* NULL unless the next chunk is the one with that number of that value, and is plain. */
static const char *
fetch_chunk(PfoToast *toast, Oid id, int32 sequence)
{
	const TupleTableSlot *slot = toast->slot;
	ItemPointerData tid = toast->chunks[toast->next];
	bool again = false;
	const char *chunk;

	pfo_prefetch_row(toast->hints, toast->count, toast->next + WARM_AHEAD);
	if (!table_index_fetch_tuple(toast->fetch, &tid, &toast->snapshot, toast->slot,
								 &again, NULL))
		return NULL;
	slot_getallattrs(toast->slot);
	if (memchr(slot->tts_isnull, true, DATA_COLUMN) ||
		DatumGetObjectId(slot->tts_values[ID_COLUMN - 1]) != id ||
		DatumGetInt32(slot->tts_values[SEQUENCE_COLUMN - 1]) != sequence)
		return NULL;
	chunk = DatumGetPointer(slot->tts_values[DATA_COLUMN - 1]);
	return VARATT_IS_EXTERNAL(chunk) || VARATT_IS_COMPRESSED(chunk) ? NULL : chunk;
}

struct varlena *
pfo_toast_read(PfoToast *toast, struct varlena *value)
{
	struct varatt_external pointer = pointer_of(value);
	struct varlena *result = palloc(pointer.va_rawsize);
	size_t size = pointer.va_rawsize - VARHDRSZ;
	int end = toast->next + pfo_toast_chunks(toast->heap, value);
	size_t done = 0;

	PFO_ASSERT(end <= toast->count);
	if (toast->next == 0)
	{
		pfo_prefetch_rows(toast->table, toast->chunks, toast->count, toast->hints);
		for (int i = 0; i < WARM_AHEAD; i++)
			pfo_prefetch_row(toast->hints, toast->count, i);
	}
	SET_VARSIZE(result, pointer.va_rawsize);
	for (int32 sequence = 0; toast->next < end; sequence++, toast->next++)
	{
		const char *chunk = fetch_chunk(toast, pointer.va_valueid, sequence);

		if (!chunk || VARSIZE_ANY_EXHDR(chunk) > size - done)
			break;
		memcpy(VARDATA(result) + done, VARDATA_ANY(chunk), VARSIZE_ANY_EXHDR(chunk));
		done += VARSIZE_ANY_EXHDR(chunk);
	}
	toast->next = end;
	if (done == size)
		return result;
	pfree(result);
	return pg_detoast_datum(value);
}

void
pfo_toast_rest(PfoToast *toast)
{
	ExecClearTuple(toast->slot);
	table_index_fetch_reset(toast->fetch);
	index_rescan(toast->scan, NULL, 1, NULL, 0);
}

void
pfo_toast_end(PfoToast *toast)
{
	ExecDropSingleTupleTableSlot(toast->slot);
	table_index_fetch_end(toast->fetch);
	index_endscan(toast->scan);
	toast_close_indexes(toast->indexes, toast->index_count, AccessShareLock);
	table_close(toast->table, AccessShareLock);
	pfree(toast);
}
