/*
 * Fetches a value's chunks through one index scan that stays open. Anything out
 * of the ordinary is left to the server, along with its errors.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/heaptoast.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/toast_internals.h"
#include "catalog/pg_am.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "scan/toast.h"
#include "types/compat.h"

#define SEQUENCE_COLUMN 2
#define DATA_COLUMN 3

static void
open_table(PfoToast *toast, Oid table)
{
	MemoryContext caller = MemoryContextSwitchTo(toast->context);
	int valid;

	toast->table = table_open(table, AccessShareLock);
	valid = toast_open_indexes(toast->table, AccessShareLock, &toast->indexes,
							   &toast->index_count);
	pfo_init_toast_snapshot(&toast->snapshot);
	toast->scan =
		pfo_index_beginscan(toast->table, toast->indexes[valid], &toast->snapshot, 1, 0);
	toast->slot = table_slot_create(toast->table, NULL);
	MemoryContextSwitchTo(caller);
}

/* False unless the chunks are all there, in order and plain. */
static bool
read_chunks(PfoToast *toast, Oid id, char *out, size_t size)
{
	/* A B-tree scan keeps what it allocates when it first runs. */
	MemoryContext caller = MemoryContextSwitchTo(toast->context);
	size_t done = 0;
	ScanKeyData key;

	ScanKeyInit(&key, 1, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(id));
	index_rescan(toast->scan, &key, 1, NULL, 0);
	toast->pinned = true;
	for (int32 sequence = 0;
		 done < size &&
		 index_getnext_slot(toast->scan, ForwardScanDirection, toast->slot);
		 sequence++)
	{
		const char *chunk;

		slot_getallattrs(toast->slot);
		if (toast->slot->tts_isnull[SEQUENCE_COLUMN - 1] ||
			toast->slot->tts_isnull[DATA_COLUMN - 1] ||
			DatumGetInt32(toast->slot->tts_values[SEQUENCE_COLUMN - 1]) != sequence)
			break;
		chunk = DatumGetPointer(toast->slot->tts_values[DATA_COLUMN - 1]);
		if (VARATT_IS_EXTERNAL(chunk) || VARATT_IS_COMPRESSED(chunk) ||
			VARSIZE_ANY_EXHDR(chunk) > size - done)
			break;
		memcpy(out + done, VARDATA_ANY(chunk), VARSIZE_ANY_EXHDR(chunk));
		done += VARSIZE_ANY_EXHDR(chunk);
	}
	MemoryContextSwitchTo(caller);
	return done == size;
}

struct varlena *
pfo_toast_read(PfoToast *toast, Relation heap, struct varlena *value)
{
	struct varatt_external pointer;
	struct varlena *result;

	if (heap->rd_rel->relam != HEAP_TABLE_AM_OID)
		return pg_detoast_datum(value);
	VARATT_EXTERNAL_GET_POINTER(pointer, value);
	if (VARATT_EXTERNAL_IS_COMPRESSED(pointer) ||
		pointer.va_toastrelid != heap->rd_rel->reltoastrelid)
		return pg_detoast_datum(value);
	if (!toast->table)
		open_table(toast, pointer.va_toastrelid);
	result = palloc(pointer.va_rawsize);
	SET_VARSIZE(result, pointer.va_rawsize);
	if (read_chunks(toast, pointer.va_valueid, VARDATA(result),
					VARSIZE(result) - VARHDRSZ))
		return result;
	pfree(result);
	return pg_detoast_datum(value);
}

void
pfo_toast_rest(PfoToast *toast)
{
	if (!toast->pinned)
		return;
	ExecClearTuple(toast->slot);
	index_rescan(toast->scan, NULL, 1, NULL, 0);
	toast->pinned = false;
}

void
pfo_toast_end(PfoToast *toast)
{
	if (!toast->table)
		return;
	ExecDropSingleTupleTableSlot(toast->slot);
	index_endscan(toast->scan);
	toast_close_indexes(toast->indexes, toast->index_count, AccessShareLock);
	table_close(toast->table, AccessShareLock);
	*toast = (PfoToast){toast->context};
}
