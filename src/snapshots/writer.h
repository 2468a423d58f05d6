/*
 * Writes entries, given in any order, as snapshots of bounded size, within a limit on
 * memory. Builds, flushes and compactions all come through here.
 */
#ifndef PFO_SNAPSHOTS_WRITER_H
#define PFO_SNAPSHOTS_WRITER_H

#include "core/random.h"
#include "pages/stream_writer.h"
#include "snapshots/snapshot.h"

/* More memory than this makes no snapshot larger, so that any worker can merge it. */
#define PFO_WRITER_MEMORY_MAX ((size_t) 64 * 1024 * 1024)

/*
 * The size of a full keyed snapshot. It need not fit in memory, and each costs a query a
 * search of its own, so it is several times the writer's memory.
 */
#define PFO_KEYED_BYTES(memory) (4 * (uint64) Min(memory, PFO_WRITER_MEMORY_MAX))

struct PfoWriter
{
	const PfoIndex *index;
	PfoEncoding *encoding;
	int kind;
	size_t memory; /* an eighth of it is left to whoever reads the entries */
	PfoRandom random;
	MemoryContext context;

	/* The caller may set these. */
	uint32 kept;	  /* the groups below this are buckets to keep, as for pfo_refit() */
	bool never_split; /* write one keyed snapshot, however large */
	void (*on_row_written)(void *argument);
	void *argument;

	void *state; /* of the snapshot kind's writer, or NULL if nothing is added yet */
	MemoryContext state_context;

	/*
	 * The snapshots written so far. They are not calibrated, and not in the manifest yet.
	 */
	PfoSeries series;
	PfoStreamInfo *written;
	uint32 count;
	uint32 placed; /* those that have their tier and region */
	uint32 room;

	/* Ranked entries picked at random, to calibrate with. */
	PfoEntry **samples;
	uint32 sample_room;
	uint64 ranked;
};

/* What a kind may use of a writer's memory. The rest is for rows, samples and readers. */
static inline size_t
pfo_kind_memory(size_t memory)
{
	return Min(memory, PFO_WRITER_MEMORY_MAX) / 4 * 3;
}

/* The writer lives in the current memory context. */
extern PfoWriter *pfo_writer_begin(const PfoIndex *index, const PfoMeta *meta,
								   size_t memory);

/* "group" is the bucket that the entry comes from. It is ignored if none is kept. */
extern void pfo_writer_add(PfoWriter *writer, const PfoEntry *entry, uint32 group);

/*
 * Writes all that was added since the last call, for a tier and a region. More may be
 * added afterwards.
 *
 * If that takes several snapshots, young ones all get the first one's id as their region,
 * and any others each become the base of a new region. A base for region 0 starts a new
 * region too.
 */
extern void pfo_writer_write(PfoWriter *writer, uint32 tier, uint64 region);

/* A parallel build's leader takes over its workers' snapshots and samples with these. */
extern void pfo_writer_adopt(PfoWriter *writer, const PfoStreamInfo *listed);
extern void pfo_writer_sample(PfoWriter *writer, const PfoEntry *entry);

/*
 * Offers an entry to a reservoir sample, which is uniform and in random order at every
 * moment. "seen" entries came before it. A copy goes into the memory context of the
 * array.
 */
extern void pfo_reservoir_add(PfoEntry **samples, uint32 room, uint64 seen,
							  PfoRandom *random, const PfoEntry *entry);

#endif
