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
#include "utils/selfuncs.h"

#include "plan_node/aux_index.h"
#include "types/compat.h"

bool
pfo_aux_index_can_pause(const PlanState *plan)
{
	const BitmapIndexScanState *scan = (const BitmapIndexScanState *) plan;

	return IsA(plan, BitmapIndexScanState) && scan->biss_NumArrayKeys == 0 &&
		   scan->biss_RelationDesc && scan->biss_RelationDesc->rd_indam->amgettuple;
}

double
pfo_aux_index_descents(const PlanState *plan)
{
	double descents = 1;
	ListCell *cell;

	if (!IsA(plan, BitmapIndexScanState))
		return 0;
	foreach (cell, ((const BitmapIndexScan *) plan->plan)->indexqualorig)
		if (IsA(lfirst(cell), ScalarArrayOpExpr))
			descents *= pfo_estimate_array_length(
				lsecond(lfirst_node(ScalarArrayOpExpr, cell)->args));
	return Min((descents - 1) / Max(plan->plan->plan_rows, 1), 1);
}

static void
add(PfoAuxIndexScan *aux, BlockNumber block, OffsetNumber offset)
{
	ItemPointerData tid;

	ItemPointerSet(&tid, block, offset);
	if (offset == InvalidOffsetNumber || pfo_tid_set_has(aux->among, &tid))
		pfo_shortlist_add(aux->found, block, offset);
}

static void
add_bitmap(PfoAuxIndexScan *aux, TIDBitmap *bitmap)
{
	OffsetNumber offsets[MaxHeapTuplesPerPage];
	PfoBitmapIterator *iterator = pfo_bitmap_begin(bitmap);
	BlockNumber block;
	int count;

	while (pfo_bitmap_next(iterator, block, offsets, count))
	{
		CHECK_FOR_INTERRUPTS();
		if (count < 0)
			add(aux, block, InvalidOffsetNumber);
		for (int i = 0; i < count; i++)
			add(aux, block, offsets[i]);
	}
	pfo_bitmap_end(iterator);
	tbm_free(bitmap);
}

static void
begin_scan(PfoAuxIndexScan *aux)
{
	BitmapIndexScanState *plan = (BitmapIndexScanState *) aux->plan;

	aux->scan =
		pfo_index_beginscan(aux->heap, plan->biss_RelationDesc,
							plan->ss.ps.state->es_snapshot, plan->biss_NumScanKeys, 0);
	index_rescan(aux->scan, plan->biss_ScanKeys, plan->biss_NumScanKeys, NULL, 0);
}

static bool
read_singly(PfoAuxIndexScan *aux, double allowed)
{
	Instrumentation *instrument = aux->plan->instrument;
	double before = aux->read;
	ItemPointer tid;

	if (instrument)
		InstrStartNode(instrument);
	while ((tid = index_getnext_tid(aux->scan, ForwardScanDirection)))
	{
		CHECK_FOR_INTERRUPTS();
		add(aux, ItemPointerGetBlockNumber(tid), tid->ip_posid);
		if (++aux->read > allowed)
			break;
	}
	if (instrument)
		InstrStopNode(instrument, aux->read - before);
	return !tid;
}

bool
pfo_aux_index_advance(PfoAuxIndexScan *aux, double allowed)
{
	bool can_pause = pfo_aux_index_can_pause(aux->plan);
	MemoryContext caller;

	if (allowed < (can_pause ? aux->read : aux->plan->plan->plan_rows))
		return false;
	if (aux->scan)
		return read_singly(aux, allowed);

	/* This computes the keys. The child expects memory that lasts as long as it does. */
	caller = MemoryContextSwitchTo(aux->plan->state->es_query_cxt);
	ExecReScan(aux->plan);
	if (can_pause)
	{
		MemoryContextSwitchTo(GetMemoryChunkContext(aux->found));
		begin_scan(aux);
	}
	else
		add_bitmap(aux, (TIDBitmap *) MultiExecProcNode(aux->plan));
	MemoryContextSwitchTo(caller);
	return !can_pause || read_singly(aux, allowed);
}

void
pfo_aux_index_end(PfoAuxIndexScan *aux)
{
	if (aux->scan)
		index_endscan(aux->scan);
	aux->scan = NULL;
	aux->plan = NULL;
}
