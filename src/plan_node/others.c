/*
 * The planner's estimate may be far too low, and a bitmap scan cannot be stopped. So one
 * index that can give its TIDs singly is scanned that way, with the bitmap scan's keys.
 */
#include "postgres.h"

#include "access/amapi.h"
#include "access/relscan.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "plan_node/others.h"
#include "types/compat.h"

bool
pfo_others_can_pause(const PlanState *plan)
{
	const BitmapIndexScanState *scan = (const BitmapIndexScanState *) plan;

	return IsA(plan, BitmapIndexScanState) && scan->biss_NumArrayKeys == 0 &&
		   scan->biss_RelationDesc && scan->biss_RelationDesc->rd_indam->amgettuple;
}

static void
add(PfoOthers *others, BlockNumber block, OffsetNumber offset)
{
	ItemPointerData tid;

	ItemPointerSet(&tid, block, offset);
	if (offset == InvalidOffsetNumber || pfo_tid_set_has(others->among, &tid))
		pfo_shortlist_add(others->found, block, offset);
}

static void
add_bitmap(PfoOthers *others, TIDBitmap *bitmap)
{
	OffsetNumber offsets[MaxHeapTuplesPerPage];
	PfoBitmapIterator *iterator = pfo_bitmap_begin(bitmap);
	BlockNumber block;
	int count;

	while (pfo_bitmap_next(iterator, block, offsets, count))
	{
		CHECK_FOR_INTERRUPTS();
		if (count < 0)
			add(others, block, InvalidOffsetNumber);
		for (int i = 0; i < count; i++)
			add(others, block, offsets[i]);
	}
	pfo_bitmap_end(iterator);
	tbm_free(bitmap);
}

static void
begin_scan(PfoOthers *others)
{
	BitmapIndexScanState *plan = (BitmapIndexScanState *) others->plan;

	others->scan =
		pfo_index_beginscan(others->heap, plan->biss_RelationDesc,
							plan->ss.ps.state->es_snapshot, plan->biss_NumScanKeys, 0);
	index_rescan(others->scan, plan->biss_ScanKeys, plan->biss_NumScanKeys, NULL, 0);
}

static bool
read_singly(PfoOthers *others, double allowed)
{
	Instrumentation *instrument = others->plan->instrument;
	double before = others->read;
	ItemPointer tid;

	if (instrument)
		InstrStartNode(instrument);
	while ((tid = index_getnext_tid(others->scan, ForwardScanDirection)))
	{
		CHECK_FOR_INTERRUPTS();
		add(others, ItemPointerGetBlockNumber(tid), tid->ip_posid);
		if (++others->read > allowed)
			break;
	}
	if (instrument)
		InstrStopNode(instrument, others->read - before);
	return !tid;
}

bool
pfo_others_advance(PfoOthers *others, double allowed)
{
	bool can_pause = pfo_others_can_pause(others->plan);
	MemoryContext caller;

	if (allowed < (can_pause ? others->read : others->plan->plan->plan_rows))
		return false;
	if (others->scan)
		return read_singly(others, allowed);

	/* This computes the keys. The child expects memory that lasts as long as it does. */
	caller = MemoryContextSwitchTo(others->plan->state->es_query_cxt);
	ExecReScan(others->plan);
	if (can_pause)
	{
		MemoryContextSwitchTo(GetMemoryChunkContext(others->found));
		begin_scan(others);
	}
	else
		add_bitmap(others, (TIDBitmap *) MultiExecProcNode(others->plan));
	MemoryContextSwitchTo(caller);
	return !can_pause || read_singly(others, allowed);
}

void
pfo_others_end(PfoOthers *others)
{
	if (others->scan)
		index_endscan(others->scan);
	others->scan = NULL;
	others->plan = NULL;
}
