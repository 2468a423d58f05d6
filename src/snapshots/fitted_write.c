/*
 * Writes a fitted snapshot, one level after another. Each bucket's members go
 * straight to the stream; its codes and its node wait in spools until the level
 * is done. The nodes are then the members of the next level.
 */
#include "postgres.h"

#include "snapshots/fitted.h"
#include "snapshots/grouper.h"
#include "snapshots/snapshot_writer.h"

typedef struct FittedWriter
{
	PfoSnapshotWriter *writer;
	const PfoCodec *codec;
	PfoGrouper *grouper;
	int level;
	int bits;
	uint32 members; /* written so far at this level */
	uint32 buckets;
	PfoSpool *codes;
	PfoSpool *nodes;
	float *scratch;
	void *batch;
	PfoNode *node;
} FittedWriter;

/* Writes one member, and returns what it brings to its bucket's spread. */
static PfoSpread
write_member(FittedWriter *fitted, const PfoSketch *sketch, double *discount)
{
	PfoSnapshotWriter *writer = fitted->writer;
	const PfoNode *node;

	if (fitted->level == 0)
	{
		pfo_writer_add_row(writer, &((const PfoEntry *) sketch - 1)->tid);
		pfo_stream_write(writer->stream, sketch, writer->encoding->sketch_size);
		*discount = pfo_entry_discount(fitted->codec, sketch);
		return (PfoSpread){0, sketch->error};
	}
	node = (const PfoNode *) sketch - 1;
	pfo_stream_write(writer->stream, node, pfo_node_size(fitted->codec));
	*discount = pfo_node_discount(fitted->codec, node->spread);
	return node->spread;
}

static void
write_bucket(const PfoSketch *const *members, int count, void *argument)
{
	FittedWriter *fitted = argument;
	const PfoCodec *codec = fitted->codec;
	PfoNode *node = fitted->node;
	PfoSketch *mean = (PfoSketch *) (node + 1);
	int room = pfo_batch_room(count);
	double reach = 0;
	double squares = 0;
	PfoCoder coder;

	pfo_sketch_mean(codec, members, count, fitted->bits, fitted->scratch, mean);
	for (int i = 0; i < count; i++)
		reach = fmax(reach, pfo_sketch_reach(codec, members[i], mean->frame));
	coder = pfo_coder_begin(codec, mean, mean->frame, reach, fitted->scratch);
	*node = (PfoNode){fitted->codes->size, fitted->members, count, {0, 0}};
	memset(fitted->batch, 0, pfo_batch_size(codec->padded, room));
	for (int i = 0; i < count; i++)
	{
		double discount;
		PfoSpread own = write_member(fitted, members[i], &discount);
		double apart = pfo_coder_put(&coder, members[i], fitted->bits, discount,
									 fitted->batch, room, i);

		squares += apart * apart + (double) own.radius * own.radius;
		node->spread.blur = Max(node->spread.blur, own.blur);
	}
	node->spread.radius = (float) sqrt(squares / count);
	pfo_spool_write(fitted->codes, fitted->batch, pfo_batch_size(codec->padded, room));
	pfo_spool_write(fitted->nodes, node, pfo_node_size(codec));
	fitted->members += count;
	fitted->buckets++;
}

static void
begin_level(FittedWriter *fitted, int level)
{
	PfoSnapshotWriter *writer = fitted->writer;
	PfoGrouping grouping = {.codec = fitted->codec,
							.bits = level ? PFO_MEAN_BITS : writer->encoding->bits,
							.prefix = level ? sizeof(PfoNode) : sizeof(PfoEntry),
							.memory = writer->memory / 8 * 7,
							.random = &writer->random,
							.sink = write_bucket,
							.argument = fitted};

	fitted->level = level;
	fitted->bits = grouping.bits;
	fitted->members = fitted->buckets = 0;
	fitted->codes = pfo_spool_create(writer->memory / 16);
	fitted->nodes = pfo_spool_create(writer->memory / 32);
	fitted->grouper = pfo_grouper_begin(&grouping);
	pfo_writer_open_section(writer, PFO_ITEMS_SECTION(level));
}

void *
pfo_fitted_begin(PfoSnapshotWriter *writer)
{
	FittedWriter *fitted = palloc0(sizeof(FittedWriter));
	const PfoCodec *codec = &writer->encoding->codec;

	fitted->writer = writer;
	fitted->codec = codec;
	fitted->scratch = pfo_alloc_aligned(2 * sizeof(float) * codec->padded);
	fitted->batch = palloc(pfo_batch_size(codec->padded, PFO_BATCH_MAX));
	fitted->node = palloc(pfo_node_size(codec));
	begin_level(fitted, 0);
	return fitted;
}

void
pfo_fitted_add(void *state, const PfoEntry *entry)
{
	pfo_grouper_add(((FittedWriter *) state)->grouper, entry);
}

void
pfo_fitted_finish(void *state)
{
	FittedWriter *fitted = state;
	PfoSnapshotWriter *writer = fitted->writer;

	for (int level = 0;; level++)
	{
		PfoSpool *nodes = fitted->nodes;

		pfo_grouper_finish(fitted->grouper);
		pfo_writer_close_section(writer, PFO_ITEMS_SECTION(level));
		pfo_writer_spooled_section(writer, PFO_CODES_SECTION(level), fitted->codes);
		if (level == 0)
			writer->header.buckets = fitted->buckets;
		if (fitted->buckets == 1)
		{
			writer->header.top_level = level + 1;
			pfo_writer_spooled_section(writer, PFO_ITEMS_SECTION(level + 1), nodes);
			return;
		}
		if (level + 2 == PFO_MAX_LEVELS)
			elog(ERROR, "a snapshot's directory has too many levels");
		begin_level(fitted, level + 1);
		pfo_grouper_add_spool(fitted->grouper, nodes);
	}
}
