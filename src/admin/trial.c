/*
 * Trials of recall. Two passes over the table serve any number of samples: one
 * picks them, and one finds the distance of each one's k-th neighbour.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "admin/trial.h"
#include "rank/ranker.h"
#include "types/compat.h"
#include "types/opclass.h"

typedef struct Sample
{
	ItemPointerData tid; /* invalid if it is no row of the table */
	struct varlena *value;
	PfoHeap nearest; /* negated distances, so that the farthest is on top */
} Sample;

struct PfoTrial
{
	const PfoTarget *target;
	Snapshot snapshot;
	FmgrInfo distance;
	int k;
	int room;
	int count;
	uint64 seen;
	uint64 rows;
	Sample *samples;
	const PfoSubset *subset;
	IndexFetchTableData *fetch;
	TupleTableSlot *slot;
	MemoryContext context;
	MemoryContext row_context;
};

static double
distance_between(PfoTrial *trial, const struct varlena *a, const struct varlena *b)
{
	return DatumGetFloat8(
		FunctionCall2(&trial->distance, PointerGetDatum(a), PointerGetDatum(b)));
}

/* Leaves the row's memory context current. */
static struct varlena *
detoast_row(PfoTrial *trial, Datum value)
{
	MemoryContextReset(trial->row_context);
	MemoryContextSwitchTo(trial->row_context);
	return PG_DETOAST_DATUM(value);
}

static void
sample_row(Relation rel, ItemPointer tid, Datum *values, bool *nulls, bool alive,
		   void *argument)
{
	PfoTrial *trial = argument;
	MemoryContext caller = CurrentMemoryContext;
	uint64 place;
	struct varlena *value;

	if (nulls[0])
		return;
	place = trial->count < trial->room
				? (uint64) trial->count
				: pg_prng_uint64_range(&pg_global_prng_state, 0, trial->seen);
	trial->seen++;
	if (place >= (uint64) trial->room)
		return;
	value = detoast_row(trial, values[0]);
	if (!isnan(distance_between(trial, value, value)))
	{
		Sample *sample = &trial->samples[place];

		if (sample->value)
			pfree(sample->value);
		else
			trial->count++;
		sample->tid = *tid;
		sample->value = memcpy(MemoryContextAlloc(trial->context, VARSIZE(value)), value,
							   VARSIZE(value));
	}
	MemoryContextSwitchTo(caller);
}

/* The TID is passed by value, because following a HOT chain overwrites it. */
static bool
is_wanted(PfoTrial *trial, ItemPointerData root)
{
	bool again = false;

	return !trial->subset ||
		   (table_index_fetch_tuple(trial->fetch, &root, trial->snapshot, trial->slot,
									&again, NULL) &&
			pfo_subset_has(trial->subset, trial->slot));
}

static void
measure_row(Relation rel, ItemPointer tid, Datum *values, bool *nulls, bool alive,
			void *argument)
{
	PfoTrial *trial = argument;
	MemoryContext caller = CurrentMemoryContext;
	struct varlena *value;

	if (nulls[0] || !is_wanted(trial, *tid))
		return;
	trial->rows++;
	value = detoast_row(trial, values[0]);
	for (Sample *sample = trial->samples; sample < trial->samples + trial->count;
		 sample++)
	{
		PfoHeapItem item = {-distance_between(trial, value, sample->value)};

		CHECK_FOR_INTERRUPTS();
		if (isnan(item.key) || ItemPointerCompare(tid, &sample->tid) == 0)
			continue;
		MemoryContextSwitchTo(trial->context);
		if (sample->nearest.count < (size_t) trial->k)
			pfo_heap_push(&sample->nearest, item);
		else if (item.key > pfo_heap_least(&sample->nearest))
			pfo_heap_replace(&sample->nearest, item);
		MemoryContextSwitchTo(trial->row_context);
	}
	MemoryContextSwitchTo(caller);
}

/* Keeps only the samples that have a neighbour. */
static void
find_neighbours(PfoTrial *trial)
{
	Relation heap = trial->target->heap;
	int kept = 0;

	trial->fetch = table_index_fetch_begin(heap);
	trial->slot = table_slot_create(heap, NULL);
	pfo_target_scan(trial->target, trial->snapshot, measure_row, trial);
	ExecDropSingleTupleTableSlot(trial->slot);
	table_index_fetch_end(trial->fetch);
	for (int i = 0; i < trial->count; i++)
		if (trial->samples[i].nearest.count > 0)
			trial->samples[kept++] = trial->samples[i];
	trial->count = kept;
}

PfoTrial *
pfo_trial_prepare(const PfoTarget *target, Snapshot snapshot, const PfoTrialTerms *terms)
{
	Relation rel = target->index.rel;
	PfoTrial *trial = palloc0(sizeof(PfoTrial));
	Oid ordering = get_opfamily_member(rel->rd_opfamily[0], rel->rd_opcintype[0],
									   rel->rd_opcintype[0], PFO_DISTANCE_STRATEGY);

	trial->target = target;
	trial->snapshot = snapshot;
	fmgr_info(get_opcode(ordering), &trial->distance);
	trial->k = terms->k;
	trial->room = terms->samples;
	trial->samples = palloc0(terms->samples * sizeof(Sample));
	trial->subset = terms->subset;
	trial->context = CurrentMemoryContext;
	trial->row_context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo row", ALLOCSET_DEFAULT_SIZES);
	for (; trial->count < list_length(terms->queries); trial->count++)
		trial->samples[trial->count].value = list_nth(terms->queries, trial->count);
	if (terms->queries == NIL)
		pfo_target_scan(target, snapshot, sample_row, trial);
	find_neighbours(trial);
	return trial->count > 0 ? trial : NULL;
}

double
pfo_trial_rows(const PfoTrial *trial)
{
	return (double) trial->rows;
}

/* Any row as near as the k-th neighbour counts, so that ties do not matter. */
static double
recall_of(PfoRanker *ranker, const PfoTrial *trial, const Sample *sample, double effort)
{
	MemoryContext caller = MemoryContextSwitchTo(ranker->context);
	PfoSearchRequest request = pfo_ranker_request(ranker);
	PfoVector vector =
		pfo_opclass(ranker->index.rel)->read(PointerGetDatum(sample->value));
	size_t wanted = sample->nearest.count;
	const PfoRow *row;
	int found = 0;

	request.vector = &vector;
	request.filter = trial->subset ? trial->subset->filter : NULL;
	if (effort > 0)
	{
		request.effort = effort;
		request.probes = 0;
	}
	ranker->reader.query = PointerGetDatum(sample->value);
	pfo_ranker_start(ranker, request, (PfoPaging){(int64) wanted, 0, PFO_LATE_NOW});
	if (ItemPointerIsValid(&sample->tid))
		pfo_ranker_leave_out(ranker, sample->tid);
	for (size_t i = 0; i < wanted && (row = pfo_ranker_next(ranker)); i++)
		found += !row->null && row->distance <= -pfo_heap_least(&sample->nearest);
	MemoryContextSwitchTo(caller);
	pfo_ranker_reset(ranker);
	return found / (double) wanted;
}

static bool
is_in_subset(TupleTableSlot *row, void *subset)
{
	return pfo_subset_has(subset, row);
}

PfoRecall
pfo_trial_run(const PfoTrial *trial, double effort)
{
	Relation heap = trial->target->heap;
	PfoRanker *ranker = palloc0(sizeof(PfoRanker));
	double sum = 0;
	double squares = 0;
	PfoRecall result;

	ranker->reader = (PfoReader){heap,
								 trial->target->index.rel,
								 trial->snapshot,
								 table_slot_create(heap, NULL),
								 trial->subset ? is_in_subset : NULL,
								 .owner = unconstify(PfoSubset *, trial->subset),
								 .distance = unconstify(FmgrInfo *, &trial->distance)};
	pfo_ranker_begin(ranker);
	for (int i = 0; i < trial->count; i++)
	{
		double recall = recall_of(ranker, trial, &trial->samples[i], effort);

		sum += recall;
		squares += recall * recall;
	}
	pfo_ranker_end(ranker);
	ExecDropSingleTupleTableSlot(ranker->reader.slot);
	result.recall = sum / trial->count;
	result.error = sqrt(Max(squares / trial->count - result.recall * result.recall, 0) /
						trial->count);
	return result;
}
