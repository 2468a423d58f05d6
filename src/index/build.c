/*
 * CREATE INDEX: takes the centre from a sample of the table, and writes all the
 * rows as one snapshot.
 */
#include "postgres.h"

#include "commands/progress.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"

#include "index/build_parallel.h"
#include "pages/list_writer.h"
#include "snapshots/writer.h"
#include "upkeep/calibrate.h"

#define PHASE_SAMPLE 2
#define PHASE_SKETCH 3
#define PHASE_WRITE 4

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

typedef struct Build
{
	const PfoIndex *index;
	PfoWriter *writer;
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
	pfo_writer_add(build->writer, entry, 0);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE, ++build->entries);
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
	PfoMeta meta;

	if (RelationGetNumberOfBlocks(rel) != 0)
		elog(ERROR, "index \"%s\" already contains data", RelationGetRelationName(rel));
	pfo_shape_meta(&index, &meta);
	pfo_meta_create(&index, MAIN_FORKNUM, &meta);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PHASE_SAMPLE);
	pfo_sample_table(heap, &index, info);

	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PHASE_SKETCH);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_TOTAL,
								 (int64) Max(heap->rd_rel->reltuples, 0));
	pfo_meta_read(&index, &meta);
	build.writer = pfo_writer_begin(&index, &meta, (size_t) maintenance_work_mem * 1024);
	if (meta.dims == 0 || !pfo_sketch_rows_in_parallel(heap, &index, info, add_entry,
													   &build, &result->heap_tuples))
		result->heap_tuples =
			pfo_sketch_rows(heap, &index, info, NULL, true, add_entry, &build);

	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PHASE_WRITE);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_TOTAL, build.entries);
	build.writer->progress = PROGRESS_CREATEIDX_TUPLES_DONE;
	pfo_writer_write(build.writer, PFO_TIER_BASE, 0);
	pfo_calibrate(build.writer, (PfoList){0});
	pfo_list_replace(&index, &(PfoReplacement){.added = build.writer->written,
											   .added_count = build.writer->count,
											   .series = &build.writer->series});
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
