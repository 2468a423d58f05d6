/*
 * CREATE INDEX: takes the centre from a sample of the table, and writes all the
 * rows as the bases of regions.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/build_parallel.h"
#include "index/build_phases.h"
#include "pages/manifest_writer.h"
#include "snapshots/writer.h"
#include "upkeep/calibrate.h"

char *
pfo_build_phase_name(int64 phase)
{
	switch (phase)
	{
		case PROGRESS_CREATEIDX_SUBPHASE_INITIALIZE:
			return "initializing";
		case PFO_PHASE_SAMPLE:
			return "sampling table";
		case PFO_PHASE_SKETCH:
			return "sketching rows";
		case PFO_PHASE_DIVIDE:
			return "dividing rows";
		case PFO_PHASE_WRITE:
			return "writing snapshot";
		case PFO_PHASE_CALIBRATE:
			return "calibrating";
		default:
			return NULL;
	}
}

typedef struct Build
{
	PfoWriter *writer;
	int64 done; /* rows, in this phase */
} Build;

static void
count_row(void *argument)
{
	Build *build = argument;

	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE, ++build->done);
}

static void
add_entry(const PfoEntry *entry, void *argument)
{
	Build *build = argument;
	PfoWriter *writer = build->writer;

	/* The sample may have met no vector to take the size from. */
	if (pfo_entry_ranked(entry) && writer->encoding->dims == 0)
	{
		PfoMeta meta;

		pfo_meta_read(writer->index, &meta);
		writer->encoding = pfo_encoding(writer->index, &meta);
	}
	pfo_writer_add(writer, entry, 0);
	count_row(build);
}

static void
build_alone(Relation heap, IndexInfo *info, PfoWriter *writer, IndexBuildResult *result)
{
	Build build = {writer};

	result->heap_tuples =
		pfo_sketch_rows(heap, writer->index, info, NULL, true, add_entry, &build);
	result->index_tuples = (double) build.done;
	pfo_build_phase(PFO_PHASE_WRITE, build.done);
	build.done = 0;
	writer->on_row_written = count_row;
	writer->argument = &build;
	pfo_writer_write(writer, PFO_TIER_BASE, 0);
	writer->on_row_written = NULL;
	writer->argument = NULL;
}

IndexBuildResult *
pfo_build(Relation heap, Relation rel, IndexInfo *info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo build", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PfoIndex index = {rel};
	PfoWriter *writer;
	PfoMeta meta;

	if (RelationGetNumberOfBlocks(rel) != 0)
		elog(ERROR, "index \"%s\" already contains data", RelationGetRelationName(rel));
	pfo_shape_meta(&index, &meta);
	pfo_meta_create(&index, MAIN_FORKNUM, &meta);
	pfo_build_phase(PFO_PHASE_SAMPLE, 0);
	pfo_sample_table(heap, &index, info);

	pfo_build_phase(PFO_PHASE_SKETCH, (int64) Max(heap->rd_rel->reltuples, 0));
	pfo_meta_read(&index, &meta);
	writer = pfo_writer_begin(&index, &meta, (size_t) maintenance_work_mem * 1024);
	if (meta.dims == 0 || !pfo_build_in_parallel(heap, info, writer, result))
		build_alone(heap, info, writer, result);

	pfo_build_phase(PFO_PHASE_CALIBRATE, 0);
	pfo_calibrate(writer, (PfoManifest){0});
	pfo_manifest_edit(&index, &(PfoManifestEdit){.added = writer->written,
												 .added_count = writer->count,
												 .series = &writer->series});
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
