/*
 * The part of writing that spans snapshots and is the same for both kinds.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "core/assert.h"
#include "snapshots/writer.h"

#define WRITER_PURPOSE UINT64CONST(0x666974)
#define SAMPLES_MAX 256

PfoWriter *
pfo_writer_begin(const PfoIndex *index, const PfoMeta *meta, size_t memory)
{
	PfoWriter *writer = palloc0(sizeof(PfoWriter));

	writer->index = index;
	writer->encoding = pfo_encoding(index, meta);
	writer->kind = meta->kind;
	writer->memory = Min(memory, PFO_WRITER_MEMORY_MAX);
	writer->random = pfo_random_start(meta->seed, WRITER_PURPOSE);
	writer->context = CurrentMemoryContext;
	writer->state_context = AllocSetContextCreate(CurrentMemoryContext, "pfo writer",
												  ALLOCSET_START_SMALL_SIZES);
	writer->series = pfo_series_begin(index);
	writer->room = 4;
	writer->written = palloc(writer->room * sizeof(PfoStreamInfo));
	writer->sample_room =
		Min(SAMPLES_MAX, Max(64, memory / 16 / Max(writer->encoding->sketch_size, 256)));
	writer->samples = palloc(writer->sample_room * sizeof(PfoEntry *));
	return writer;
}

void
pfo_reservoir_add(PfoEntry **samples, uint32 room, uint64 seen, PfoRandom *random,
				  const PfoEntry *entry)
{
	uint32 place = pfo_random_below(random, (uint32) Min(seen + 1, PG_UINT32_MAX));
	size_t size = pfo_entry_size(entry);

	PFO_ASSERT(pfo_entry_ranked(entry));
	if (place >= room)
		return;
	if (seen >= room)
		pfree(samples[place]);
	else if (place < seen)
		samples[seen] = samples[place];
	samples[place] =
		memcpy(MemoryContextAlloc(GetMemoryChunkContext(samples), size), entry, size);
}

void
pfo_writer_sample(PfoWriter *writer, const PfoEntry *entry)
{
	pfo_reservoir_add(writer->samples, writer->sample_room, writer->ranked++,
					  &writer->random, entry);
}

void
pfo_writer_adopt(PfoWriter *writer, const PfoStreamInfo *listed)
{
	PFO_ASSERT(listed->id >= PFO_FIRST_STREAM && listed->pages > 0);
	if (writer->count == writer->room)
		writer->written =
			repalloc(writer->written, (writer->room *= 2) * sizeof(PfoStreamInfo));
	writer->written[writer->count++] = *listed;
}

void
pfo_writer_add(PfoWriter *writer, const PfoEntry *entry, uint32 group)
{
	const PfoSnapshotOps *ops = pfo_snapshot_ops(writer->index, writer->kind);
	MemoryContext caller = MemoryContextSwitchTo(writer->state_context);

	PFO_ASSERT(writer->series.id != 0);
	if (pfo_entry_ranked(entry))
		pfo_writer_sample(writer, entry);
	if (!writer->state)
		writer->state = ops->begin(writer);
	ops->add(writer->state, entry, group);
	MemoryContextSwitchTo(caller);
}

static void
place_written(PfoWriter *writer, uint32 tier, uint64 region)
{
	PfoStreamInfo *first = &writer->written[writer->placed];
	bool split = writer->count - writer->placed > 1;

	for (PfoStreamInfo *listed = first; listed < writer->written + writer->count;
		 listed++)
	{
		listed->tier = split && tier != PFO_TIER_YOUNG ? PFO_TIER_BASE : tier;
		if (listed->tier == PFO_TIER_YOUNG)
			listed->region = split ? first->id : 0;
		else
			listed->region = split || region == 0 ? listed->id : region;
	}
	writer->placed = writer->count;
}

void
pfo_writer_write(PfoWriter *writer, uint32 tier, uint64 region)
{
	MemoryContext caller = MemoryContextSwitchTo(writer->state_context);

	PFO_ASSERT(writer->placed <= writer->count);
	if (writer->state)
		pfo_snapshot_ops(writer->index, writer->kind)->finish(writer->state);
	writer->state = NULL;
	place_written(writer, tier, region);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(writer->state_context);
}
