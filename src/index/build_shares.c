/*
 * A parallel build passes entries through shared temporary files.
 *
 *   sketch  Each process puts its part of the table in a file, and a sample in another.
 *   divide  k-means on the samples gives cells, and each part is split among them.
 *   write   Each cell is written as a build without workers would write it.
 *
 * The writers' locks do not keep one another from their pages, and need not: nothing
 * offers a page of an index that is being built.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "miscadmin.h"
#include "storage/sharedfileset.h"

#include "core/assert.h"
#include "index/build_shares.h"
#include "pages/meta.h"
#include "snapshots/entry_spool.h"
#include "snapshots/fitted.h"

#define SHARES_PURPOSE UINT64CONST(0x736861726573)

/* Less memory makes smaller regions, so a third writer needs this much for each. */
#define WRITER_MEMORY_LEAST (PFO_WRITER_MEMORY_MAX / 2)

#define ROWS_PER_REPORT 256

/* What one process read of the table. */
typedef struct Part
{
	uint64 entries;
	uint64 ranked;
	double fill; /* its share of what a writer with all the memory can hold */
} Part;

struct PfoBuildShared
{
	SharedFileSet files;
	int processes;
	pg_atomic_uint32 part_count;
	pg_atomic_uint32 taken; /* parts or cells, in this phase */
	pg_atomic_uint64 done;	/* rows, in this phase */

	/* The plan. */
	size_t memory; /* of each writer */
	double fill;   /* how many times the entries would fill that memory */
	int cell_count;
	pg_atomic_uint64 cell_bytes[PFO_CELLS_MAX];

	Part parts[FLEXIBLE_ARRAY_MEMBER];
};

typedef struct FileName
{
	enum
	{
		ENTRIES,
		SAMPLE,
		CELL,
		SNAPSHOTS
	} contents;
	int part;
	int cell;
} FileName;

/* One process's own state in the build. */
typedef struct Participant
{
	PfoBuildShared *shares;
	const PfoEncoding *encoding;
	PfoRandom random;
	uint32 rows;
} Participant;

size_t
pfo_shares_size(int processes)
{
	return offsetof(PfoBuildShared, parts) + processes * sizeof(Part);
}

void
pfo_shares_init(PfoBuildShared *shares, int processes, dsm_segment *segment)
{
	SharedFileSetInit(&shares->files, segment);
	shares->processes = processes;
	pg_atomic_init_u32(&shares->part_count, 0);
	pg_atomic_init_u32(&shares->taken, 0);
	pg_atomic_init_u64(&shares->done, 0);
	for (int i = 0; i < PFO_CELLS_MAX; i++)
		pg_atomic_init_u64(&shares->cell_bytes[i], 0);
}

void
pfo_shares_attach(PfoBuildShared *shares, dsm_segment *segment)
{
	SharedFileSetAttach(&shares->files, segment);
}

static int
part_count(PfoBuildShared *shares)
{
	return (int) pg_atomic_read_u32(&shares->part_count);
}

uint64
pfo_shares_entries(PfoBuildShared *shares)
{
	uint64 entries = 0;

	for (int i = 0; i < part_count(shares); i++)
		entries += shares->parts[i].entries;
	return entries;
}

void
pfo_shares_begin_phase(PfoBuildShared *shares, PfoBuildPhase phase)
{
	pg_atomic_write_u32(&shares->taken, 0);
	pg_atomic_write_u64(&shares->done, 0);
	pfo_build_phase(phase, (int64) pfo_shares_entries(shares));
}

void
pfo_shares_report(PfoBuildShared *shares)
{
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE,
								 (int64) pg_atomic_read_u64(&shares->done));
}

static void
count_row(void *argument)
{
	Participant *participant = argument;

	if (++participant->rows % ROWS_PER_REPORT != 0)
		return;
	pg_atomic_fetch_add_u64(&participant->shares->done, ROWS_PER_REPORT);
	if (!IsParallelWorker())
		pfo_shares_report(participant->shares);
}

/* All get the same random numbers, and so they fit the same cells. */
static Participant
join_build(PfoBuildShared *shares, const PfoIndex *index)
{
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	return (Participant){shares, pfo_encoding(index, &meta),
						 pfo_random_start(meta.seed, SHARES_PURPOSE)};
}

static char *
text_of(FileName name)
{
	return psprintf("%d-%d-%d", name.contents, name.part, name.cell);
}

static PfoSpool *
create_file(PfoBuildShared *shares, FileName name)
{
	PfoSpool *spool = palloc0(sizeof(PfoSpool));

	spool->file = BufFileCreateFileSet(&shares->files.fs, text_of(name));
	return spool;
}

static PfoSpool *
open_file(PfoBuildShared *shares, FileName name)
{
	PfoSpool *spool = palloc0(sizeof(PfoSpool));

	spool->file = BufFileOpenFileSet(&shares->files.fs, text_of(name), O_RDONLY, false);
	spool->size = BufFileSize(spool->file);
	pfo_spool_seek(spool, 0);
	return spool;
}

/* Reads a file's entries, and deletes it. */
static void
consume(PfoBuildShared *shares, FileName name, PfoEntrySink sink, void *argument)
{
	PfoSpool *spool = open_file(shares, name);
	PfoEntryBuffer buffer;

	for (uint32 i = 0; pfo_spool_read_entry(spool, &buffer); i++)
	{
		if (i % ROWS_PER_REPORT == 0)
			pfo_poll();
		sink(&buffer.entry, argument);
	}
	pfo_spool_free(spool);
	BufFileDeleteFileSet(&shares->files.fs, text_of(name), false);
}

static size_t
all_memory(void)
{
	return (size_t) maintenance_work_mem * 1024;
}

static PfoEntrySet *
create_set(const Participant *participant, size_t memory)
{
	return pfo_entry_set_create(participant->encoding, pfo_kind_memory(memory));
}

static uint32
sample_room(const Participant *participant)
{
	size_t memory = all_memory() / 4 / participant->shares->processes;
	size_t each = participant->encoding->sketch_size +
				  (participant->encoding->columns > 0 ? 2048 : 64);

	return Max(Min(memory / each, PFO_TRAINING_MAX), 32);
}

typedef struct Sketcher
{
	Participant participant;
	Part part;
	PfoSpool *entries;
	PfoEntrySet *measure; /* NULL if the index is keyed */
	PfoEntry **samples;
	uint32 room;
} Sketcher;

static void
keep_entry(const PfoEntry *entry, void *argument)
{
	Sketcher *own = argument;

	pfo_spool_write_entry(own->entries, entry);
	own->part.entries++;
	count_row(&own->participant);
	if (!own->measure)
		return;
	own->part.fill += pfo_entry_set_share(own->measure, entry);
	if (pfo_entry_ranked(entry))
		pfo_reservoir_add(own->samples, own->room, own->part.ranked++,
						  &own->participant.random, entry);
}

double
pfo_shares_sketch(PfoBuildShared *shares, Relation heap, const PfoIndex *index,
				  IndexInfo *info, TableScanDesc scan)
{
	int number = (int) pg_atomic_fetch_add_u32(&shares->part_count, 1);
	Sketcher own = {join_build(shares, index)};
	PfoSpool *sample;
	PfoMeta meta;
	double rows;

	PFO_ASSERT(number < shares->processes);
	pfo_meta_read(index, &meta);
	own.entries = create_file(shares, (FileName){ENTRIES, number});
	own.measure =
		meta.kind == PFO_FITTED ? create_set(&own.participant, all_memory()) : NULL;
	own.room = sample_room(&own.participant);
	own.samples = palloc(own.room * sizeof(PfoEntry *));
	rows =
		pfo_sketch_rows(heap, index, info, scan, !IsParallelWorker(), keep_entry, &own);
	pfo_spool_free(own.entries);

	sample = create_file(shares, (FileName){SAMPLE, number});
	for (uint32 i = 0; i < Min(own.room, own.part.ranked); i++)
		pfo_spool_write_entry(sample, own.samples[i]);
	pfo_spool_free(sample);
	shares->parts[number] = own.part;
	return rows;
}

/* Each part gives its share of the whole table's sample. */
static PfoEntrySet *
read_sample(const Participant *participant)
{
	PfoBuildShared *shares = participant->shares;
	PfoEntrySet *set = create_set(participant, shares->memory);
	double ranked = 0;
	PfoEntryBuffer buffer;

	for (int i = 0; i < part_count(shares); i++)
		ranked += (double) shares->parts[i].ranked;
	for (int i = 0; i < part_count(shares) && ranked > 0; i++)
	{
		PfoSpool *spool = open_file(shares, (FileName){SAMPLE, i});
		double share =
			(double) shares->parts[i].ranked / ranked * sample_room(participant);

		for (int n = 0; n < share && pfo_spool_read_entry(spool, &buffer); n++)
			pfo_entry_set_add(set, &buffer.entry, 0);
		pfo_spool_free(spool);
	}
	return set;
}

int
pfo_shares_plan(PfoBuildShared *shares, PfoWriter *writer)
{
	Participant participant = join_build(shares, writer->index);
	int writers =
		Min(part_count(shares), (int) Max(all_memory() / WRITER_MEMORY_LEAST, 2));
	double fill = 0;
	PfoEntrySet *sample;
	PfoEntryBuffer buffer;
	bool can_split;

	for (int i = 0; i < part_count(shares); i++)
		fill += shares->parts[i].fill;

	/* What fits one snapshot is searched best as one. */
	if (fill <= 1 || writers < 2)
		return 1;
	shares->memory = Min(all_memory() / writers, PFO_WRITER_MEMORY_MAX);
	shares->fill = fill * (double) writer->memory / (double) shares->memory;
	sample = read_sample(&participant);
	can_split = sample->count >= 2;
	if (can_split)
	{
		PfoKmeans *kmeans =
			pfo_fitted_train_split(sample, shares->fill, &participant.random);

		shares->cell_count = kmeans->count;
		pfo_kmeans_free(kmeans);
	}
	for (uint32 i = 0; can_split && i < sample->count; i++)
	{
		pfo_entry_set_get(sample, i, true, &buffer);
		pfo_writer_sample(writer, &buffer.entry);
	}
	pfo_entry_set_free(sample);
	return can_split ? Min(writers, shares->cell_count) : 1;
}

typedef struct Divider
{
	Participant participant;
	PfoKmeans *kmeans;
	PfoSpool *files[PFO_CELLS_MAX];
	int cell;
} Divider;

/* An entry with no sketch goes with the one before it. */
static void
divide_entry(const PfoEntry *entry, void *argument)
{
	Divider *own = argument;

	if (pfo_entry_ranked(entry))
		own->cell = pfo_kmeans_assign(own->kmeans, (const PfoSketch *) entry->sketch);
	pfo_spool_write_entry(own->files[own->cell], entry);
	count_row(&own->participant);
}

static int
take_next(PfoBuildShared *shares)
{
	return (int) pg_atomic_fetch_add_u32(&shares->taken, 1);
}

void
pfo_shares_divide(PfoBuildShared *shares, const PfoIndex *index)
{
	Divider own = {join_build(shares, index)};
	PfoEntrySet *sample = read_sample(&own.participant);

	own.kmeans = pfo_fitted_train_split(sample, shares->fill, &own.participant.random);
	pfo_entry_set_free(sample);
	if (own.kmeans->count != shares->cell_count)
		elog(ERROR, "the processes of a build disagree on its cells");
	for (int part; (part = take_next(shares)) < part_count(shares);)
	{
		for (int cell = 0; cell < shares->cell_count; cell++)
			own.files[cell] = create_file(shares, (FileName){CELL, part, cell});
		consume(shares, (FileName){ENTRIES, part}, divide_entry, &own);
		for (int cell = 0; cell < shares->cell_count; cell++)
		{
			pg_atomic_fetch_add_u64(&shares->cell_bytes[cell],
									(int64) own.files[cell]->size);
			pfo_spool_free(own.files[cell]);
		}
	}
}

static int
largest_first(const void *a, const void *b, void *argument)
{
	PfoBuildShared *shares = argument;
	uint64 left = pg_atomic_read_u64(&shares->cell_bytes[*(const int *) a]);
	uint64 right = pg_atomic_read_u64(&shares->cell_bytes[*(const int *) b]);

	return left != right ? (left < right) - (left > right)
						 : *(const int *) a - *(const int *) b;
}

static void
add_entry(const PfoEntry *entry, void *writer)
{
	pfo_writer_add(writer, entry, 0);
}

static void
write_files(Participant *participant, PfoWriter *writer, FileName name)
{
	writer->on_row_written = count_row;
	writer->argument = participant;
	for (name.part = 0; name.part < part_count(participant->shares); name.part++)
		consume(participant->shares, name, add_entry, writer);
	pfo_writer_write(writer, PFO_TIER_BASE, 0);
	writer->on_row_written = NULL;
	writer->argument = NULL;
}

void
pfo_shares_write_alone(PfoBuildShared *shares, PfoWriter *writer)
{
	write_files(&(Participant){shares}, writer, (FileName){ENTRIES});
}

void
pfo_shares_write(PfoBuildShared *shares, const PfoIndex *index)
{
	Participant participant = {shares};
	int order[PFO_CELLS_MAX];
	PfoMetaChange change;
	PfoWriter *writer;
	PfoMeta meta;

	PFO_ASSERT(shares->cell_count >= 1 && shares->cell_count <= PFO_CELLS_MAX);
	pfo_meta_read(index, &meta);
	writer = pfo_writer_begin(index, &meta, shares->memory);
	for (int cell = 0; cell < shares->cell_count; cell++)
		order[cell] = cell;
	qsort_arg(order, shares->cell_count, sizeof(int), largest_first, shares);
	for (int next; (next = take_next(shares)) < shares->cell_count;)
	{
		uint32 before = writer->count;
		PfoSpool *results;

		write_files(&participant, writer, (FileName){CELL, 0, order[next]});
		results = create_file(shares, (FileName){SNAPSHOTS, 0, order[next]});
		pfo_spool_write(results, writer->written + before,
						(writer->count - before) * sizeof(PfoStreamInfo));
		pfo_spool_free(results);
	}

	/* The leader lists them, or else the whole index is lost. */
	change = pfo_meta_change(index);
	pfo_series_note_finished(change.meta, &writer->series);
	pfo_meta_commit(&change);
	pfo_series_unlock(index, &writer->series);
}

void
pfo_shares_collect(PfoBuildShared *shares, PfoWriter *writer)
{
	for (int cell = 0; cell < shares->cell_count; cell++)
	{
		PfoSpool *results = open_file(shares, (FileName){SNAPSHOTS, 0, cell});
		PfoStreamInfo listed;

		while (pfo_spool_read(results, &listed, sizeof(listed)) > 0)
			pfo_writer_adopt(writer, &listed);
		pfo_spool_free(results);
	}
	pfo_stream_infos_sort(writer->written, writer->count);
}
