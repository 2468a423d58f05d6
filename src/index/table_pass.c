/*
 * A build's passes over the table: one samples it, and one makes the entries.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "entries/centre.h"
#include "entries/columns.h"
#include "index/table_pass.h"
#include "pages/meta.h"

#define SAMPLED_BLOCKS 128
#define SAMPLED_ROWS 512

/* With fewer, the centre is left for later inserts to choose. */
#define ROWS_FOR_CENTRE 32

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

static void
enter_row(Pass *pass)
{
	MemoryContextReset(pass->row_context);
	MemoryContextSwitchTo(pass->row_context);
}

static PfoVector
read_vector(Pass *pass, Datum value)
{
	PfoVector vector = pass->opclass->read(value);

	pfo_settle_dims(pass->index, &pass->meta, &vector);
	if (pass->encoding->dims != pass->meta.dims)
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
	enter_row(pass);
	vector = read_vector(pass, values[0]);
	codec = &pass->encoding->codec;
	MemoryContextSwitchTo(caller);
	if (!pfo_takes_centre(&pass->meta) || pfo_parts(&vector) == 0)
		return;
	vector = pfo_part(&vector, pass->sampled % pfo_parts(&vector));
	if (!pass->mean)
		pass->mean = MemoryContextAllocZero(pass->context, codec->padded * sizeof(float));
	pfo_make_point(codec, &vector, codec->metric == PFO_COSINE, pass->encoding->scratch);
	share = 1 / (float) ++pass->sampled;
	pfo_kernels->combine(pass->mean, 1 - share, pass->mean, share,
						 pass->encoding->scratch, codec->padded);
}

/* The blocks are spread over the table, which may be sorted. */
void
pfo_sample_table(Relation heap, const PfoIndex *index, IndexInfo *info)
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

	enter_row(pass);
	if (!nulls[0])
		vector = read_vector(pass, values[0]);
	pfo_entry_make(pass->encoding, tid, nulls[0] ? NULL : &vector, &buffer.entry);
	pfo_entry_add_columns(rel, values, nulls, &buffer.entry);
	MemoryContextSwitchTo(pass->context);
	pass->sink(&buffer.entry, pass->argument);
	for (int part = 1; pfo_entry_make_next(pass->encoding, nulls[0] ? NULL : &vector,
										   part, &buffer.entry);
		 part++)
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
