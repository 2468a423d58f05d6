/*
 * CREATE INDEX: takes the centre from a sample of the table, and writes all the
 * rows as one snapshot.
 */
#include "postgres.h"

#include "commands/progress.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"

#include "entries/centre.h"
#include "index/build.h"
#include "pages/locks.h"
#include "snapshots/snapshot_writer.h"

#define PHASE_SAMPLE 2
#define PHASE_SKETCH 3
#define PHASE_WRITE 4

#define SAMPLED_BLOCKS 128
#define SAMPLED_ROWS 512

/* With fewer, the centre is left for later inserts to choose. */
#define ROWS_FOR_CENTRE 32

char *
pfo_build_phase_name(int64 phase)
{
	switch (phase)
	{
		case PROGRESS_CREATEIDX_SUBPHASE_INITIALIZE:
			return "initializing";
		case PHASE_SAMPLE:
			return "sampling table";
		case PHASE_SKETCH:
			return "sketching rows";
		case PHASE_WRITE:
			return "writing snapshot";
		default:
			return NULL;
	}
}

/* The state of one pass over the table. */
typedef struct Pass
{
	const PfoIndex *index;
	const PfoOpclass *opclass;
	PfoMeta meta;
	const PfoEncoding *encoding;
	MemoryContext context;
	MemoryContext row_context;

	/* Sketching. */
	PfoEntrySink sink;
	void *argument;

	/* Sampling. */
	int wanted; /* from the block in hand */
	int sampled;
	float *mean;
} Pass;

static Pass *
begin_pass(const PfoIndex *index)
{
	Pass *pass = palloc0(sizeof(Pass));

	pass->index = index;
	pass->opclass = pfo_opclass(index->rel);
	pfo_meta_read(index, &pass->meta);
	pass->encoding = pfo_encoding(index, &pass->meta);
	pass->context = CurrentMemoryContext;
	pass->row_context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo row", ALLOCSET_DEFAULT_SIZES);
	return pass;
}

/* Leaves the row's memory context current. */
static PfoVector
read_vector(Pass *pass, Datum value)
{
	PfoVector vector;

	MemoryContextReset(pass->row_context);
	MemoryContextSwitchTo(pass->row_context);
	vector = pass->opclass->read(value);
	pfo_settle_dims(pass->index, &pass->meta, &vector);
	if (pass->encoding->dims == 0)
	{
		MemoryContextSwitchTo(pass->context);
		pass->encoding = pfo_encoding(pass->index, &pass->meta);
		MemoryContextSwitchTo(pass->row_context);
	}
	return vector;
}

static void
sample_row(Relation rel, ItemPointer tid, Datum *values, bool *nulls, bool alive,
		   void *argument)
{
	Pass *pass = argument;
	MemoryContext caller = CurrentMemoryContext;
	const PfoCodec *codec;
	PfoVector vector;
	float share;

	if (nulls[0] || pass->wanted == 0)
		return;
	pass->wanted--;
	vector = read_vector(pass, values[0]);
	codec = &pass->encoding->codec;
	MemoryContextSwitchTo(caller);
	if (pass->encoding->sparse)
		return;
	if (!pass->mean)
		pass->mean = MemoryContextAllocZero(pass->context, codec->padded * sizeof(float));
	pfo_make_point(codec, &vector, codec->metric == PFO_COSINE, pass->encoding->scratch);
	share = 1 / (float) ++pass->sampled;
	pfo_kernels->combine(pass->mean, 1 - share, pass->mean, share,
						 pass->encoding->scratch, codec->padded);
}

/* Sets the size and the centre from blocks spread over the table, which may be sorted. */
static void
sample_table(Relation heap, const PfoIndex *index, IndexInfo *info)
{
	Pass *pass = begin_pass(index);
	uint64 blocks = RelationGetNumberOfBlocks(heap);
	uint64 taken = Min(blocks, SAMPLED_BLOCKS);

	for (uint64 i = 0; i < taken; i++)
	{
		pass->wanted = (int) (SAMPLED_ROWS / taken);
		table_index_build_range_scan(heap, index->rel, info, false, false, false,
									 i * blocks / taken, 1, sample_row, pass, NULL);
	}
	if (pass->sampled >= ROWS_FOR_CENTRE)
		pfo_centre_set(index, &pass->meta, pass->mean);
}

static void
sketch_row(Relation rel, ItemPointer tid, Datum *values, bool *nulls, bool alive,
		   void *argument)
{
	Pass *pass = argument;
	MemoryContext caller = CurrentMemoryContext;
	PfoEntryBuffer buffer;
	PfoVector vector;

	if (!nulls[0])
		vector = read_vector(pass, values[0]);
	pfo_entry_make(pass->encoding, tid, nulls[0] ? NULL : &vector, &buffer.entry);
	MemoryContextSwitchTo(pass->context);
	pass->sink(&buffer.entry, pass->argument);
	MemoryContextSwitchTo(caller);
}

double
pfo_sketch_rows(Relation heap, const PfoIndex *index, IndexInfo *info, TableScanDesc scan,
				bool progress, PfoEntrySink sink, void *argument)
{
	Pass *pass = begin_pass(index);

	pass->sink = sink;
	pass->argument = argument;

	/* From the first block, so that the same table gives the same index. */
	return table_index_build_scan(heap, index->rel, info, scan != NULL, progress,
								  sketch_row, pass, scan);
}

typedef struct Build
{
	const PfoIndex *index;
	PfoSnapshotWriter *writer;
	int64 entries;
} Build;

static void
add_entry(const PfoEntry *entry, void *argument)
{
	Build *build = argument;

	/* The sample may have met no vector to take the size from. */
	if (pfo_entry_ranked(entry) && build->writer->encoding->dims == 0)
	{
		PfoMeta meta;

		pfo_meta_read(build->index, &meta);
		build->writer->encoding = pfo_encoding(build->index, &meta);
	}
	pfo_snapshot_add(build->writer, entry);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE, ++build->entries);
}

static void
publish(const PfoIndex *index, const PfoListed *listed)
{
	PfoMetaChange change = pfo_meta_change(index);

	pfo_snapshot_list(change.meta, listed);
	pfo_meta_commit(&change);
	pfo_unlock(index, listed->id);
}

IndexBuildResult *
pfo_build(Relation heap, Relation rel, IndexInfo *info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo build", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PfoIndex index = {rel};
	Build build = {&index};
	PfoListed listed;
	PfoMeta meta;

	if (RelationGetNumberOfBlocks(rel) != 0)
		elog(ERROR, "index \"%s\" already contains data", RelationGetRelationName(rel));
	pfo_shape_meta(&index, &meta);
	pfo_meta_create(&index, MAIN_FORKNUM, &meta);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PHASE_SAMPLE);
	sample_table(heap, &index, info);

	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PHASE_SKETCH);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_TOTAL,
								 (int64) Max(heap->rd_rel->reltuples, 0));
	pfo_meta_read(&index, &meta);
	build.writer =
		pfo_snapshot_begin(&index, &meta, (size_t) maintenance_work_mem * 1024);
	if (meta.dims == 0 || !pfo_sketch_rows_in_parallel(heap, &index, info, add_entry,
													   &build, &result->heap_tuples))
		result->heap_tuples =
			pfo_sketch_rows(heap, &index, info, NULL, true, add_entry, &build);

	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PHASE_WRITE);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_TOTAL, build.entries);
	build.writer->progress = PROGRESS_CREATEIDX_TUPLES_DONE;
	listed = pfo_snapshot_finish(build.writer);
	publish(&index, &listed);
	result->index_tuples = (double) build.entries;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return result;
}

void
pfo_build_empty(Relation rel)
{
	PfoIndex index = {rel};
	PfoMeta meta;

	pfo_shape_meta(&index, &meta);
	pfo_meta_create(&index, INIT_FORKNUM, &meta);
}
