/*
 * Collecting TIDs, and reading their rows in the table's order.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"

#include "plan_node/shortlist.h"

#define FIRST_ROOM 256

PfoShortlist *
pfo_shortlist_create(BlockNumber pages, double page_rows)
{
	PfoShortlist *list = palloc0(sizeof(PfoShortlist));

	list->pages = pages;
	list->page_rows = page_rows;
	list->room = FIRST_ROOM;
	list->tids = palloc(list->room * sizeof(ItemPointerData));
	return list;
}

void
pfo_shortlist_free(PfoShortlist *list)
{
	if (list->tids)
		pfree(list->tids);
	if (list->set)
		pfree(list->set);
	pfree(list);
}

static size_t
most_bytes(void)
{
	return Min((size_t) work_mem * 1024, MaxAllocSize / 2);
}

static void
add_to_set(PfoTidSet *set, BlockNumber block, OffsetNumber offset)
{
	if (offset == InvalidOffsetNumber)
		pfo_tid_set_add_block(set, block);
	else
		pfo_tid_set_add(set, block, offset);
}

const PfoTidSet *
pfo_shortlist_set(PfoShortlist *list)
{
	MemoryContext caller;

	if (list->set)
		return list->set;
	caller = MemoryContextSwitchTo(GetMemoryChunkContext(list));
	list->set = pfo_tid_set_create(
		list->pages, (int) Min(2 * list->page_rows, MaxHeapTuplesPerPage), most_bytes());
	MemoryContextSwitchTo(caller);
	for (const ItemPointerData *tid = list->tids; tid < list->tids + list->count; tid++)
		add_to_set(list->set, ItemPointerGetBlockNumberNoCheck(tid), tid->ip_posid);
	return list->set;
}

static void
grow(PfoShortlist *list)
{
	list->room *= 2;
	if (list->room * sizeof(ItemPointerData) <= most_bytes())
	{
		list->tids = repalloc(list->tids, list->room * sizeof(ItemPointerData));
		return;
	}
	pfo_shortlist_set(list);
	pfree(list->tids);
	list->tids = NULL;
}

void
pfo_shortlist_add(PfoShortlist *list, BlockNumber block, OffsetNumber offset)
{
	list->rows += offset == InvalidOffsetNumber ? list->page_rows : 1;
	list->runs += list->runs == 0 || block != list->latest;
	list->latest = block;
	if (list->tids && list->count == list->room)
		grow(list);
	if (!list->tids)
	{
		add_to_set(list->set, block, offset);
		return;
	}
	ItemPointerSet(&list->tids[list->count], block, offset);
	list->count++;
}

static uint64
place_of(const ItemPointerData *tid)
{
	return (uint64) ItemPointerGetBlockNumberNoCheck(tid) << 16 | tid->ip_posid;
}

#define ST_SORT sort_tids
#define ST_ELEMENT_TYPE ItemPointerData
#define ST_COMPARE(a, b) ((place_of(a) > place_of(b)) - (place_of(a) < place_of(b)))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Rows that are added to the page later are not visible. */
static OffsetNumber
last_offset(Relation heap, BlockNumber block)
{
	Buffer buffer = ReadBuffer(heap, block);
	OffsetNumber last;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	last = PageGetMaxOffsetNumber(BufferGetPage(buffer));
	UnlockReleaseBuffer(buffer);
	return last;
}

static void
visit_listed(PfoShortlist *list, PfoReader *reader, PfoRowVisitor visitor, void *argument)
{
	sort_tids(list->tids, list->count);
	for (const ItemPointerData *tid = list->tids; tid < list->tids + list->count; tid++)
	{
		ItemPointerData root = *tid;
		OffsetNumber last = tid->ip_posid;

		CHECK_FOR_INTERRUPTS();
		if (last == InvalidOffsetNumber)
		{
			root.ip_posid = FirstOffsetNumber;
			last = last_offset(reader->heap, ItemPointerGetBlockNumberNoCheck(tid));
		}
		for (; root.ip_posid <= last; root.ip_posid++)
			if (pfo_reader_fetch(reader, root) && pfo_reader_test(reader))
				visitor(argument, root);
	}
}

/* The roots of the HOT chains on one page. */
typedef struct Roots
{
	BlockNumber block;
	OffsetNumber offsets[MaxHeapTuplesPerPage];
} Roots;

/* While the scan has the page pinned, no chain on it is pruned. */
static ItemPointerData
root_of(TupleTableSlot *slot, Roots *roots)
{
	const BufferHeapTupleTableSlot *row = (const BufferHeapTupleTableSlot *) slot;
	ItemPointerData tid = slot->tts_tid;

	if (!HeapTupleIsHeapOnly(row->base.tuple))
		return tid;
	if (roots->block != ItemPointerGetBlockNumber(&tid))
	{
		roots->block = ItemPointerGetBlockNumber(&tid);
		LockBuffer(row->buffer, BUFFER_LOCK_SHARE);
		heap_get_root_tuples(BufferGetPage(row->buffer), roots->offsets);
		LockBuffer(row->buffer, BUFFER_LOCK_UNLOCK);
	}
	tid.ip_posid = roots->offsets[tid.ip_posid - 1];
	if (tid.ip_posid == InvalidOffsetNumber)
		ereport(
			ERROR, errcode(ERRCODE_DATA_CORRUPTED),
			errmsg_internal("a heap-only tuple in block %u has no parent", roots->block));
	return tid;
}

/* It joins no other scan halfway, so that rows at one distance come in the same order. */
static void
visit_table(PfoReader *reader, PfoRowVisitor visitor, void *argument)
{
	TableScanDesc scan =
		table_beginscan_strat(reader->heap, reader->mvcc, 0, NULL, true, false);
	Roots roots = {InvalidBlockNumber};

	while (table_scan_getnextslot(scan, ForwardScanDirection, reader->slot))
		if (pfo_reader_test(reader))
			visitor(argument, root_of(reader->slot, &roots));
	ExecClearTuple(reader->slot);
	table_endscan(scan);
}

void
pfo_shortlist_visit(PfoShortlist *list, PfoReader *reader, PfoRowVisitor visitor,
					void *argument)
{
	if (list && list->tids)
		visit_listed(list, reader, visitor, argument);
	else
		visit_table(reader, visitor, argument);
}
