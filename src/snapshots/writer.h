/*
 * Writes entries, given in any order, as snapshots of bounded size, within a limit on
 * memory. Builds, flushes and merges all come through here.
 */
#ifndef PFO_SNAPSHOTS_WRITER_H
#define PFO_SNAPSHOTS_WRITER_H

#include "core/random.h"
#include "pages/stream_writer.h"
#include "snapshots/snapshot.h"

/* More memory than this makes no snapshot larger, so that any worker can merge it. */
#define PFO_WRITER_MEMORY_MAX ((size_t) 64 * 1024 * 1024)

/* A keyed snapshot need not fit in memory, and each costs a query a search of its own. */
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
	bool never_split; /* a keyed snapshot is not to be ended for its size */
	void (*on_row_written)(void *argument);
	void *argument;

	void *state; /* the kind's */
	MemoryContext state_context;

	/* Not listed yet, and not calibrated. Listing them ends the series. */
	PfoSeries series;
	PfoListed *written;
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
 * Writes all that was added since the last call, for a tier and a region. If that takes
 * several fitted snapshots, young ones get a region to share, and any others become the
 * bases of new regions. So does a base for region 0. More may be added afterwards.
 */
extern void pfo_writer_write(PfoWriter *writer, uint32 tier, uint64 region);

/* For the snapshots that other writers made: to list them, and to calibrate them. */
extern void pfo_writer_adopt(PfoWriter *writer, const PfoListed *listed);
extern void pfo_writer_sample(PfoWriter *writer, const PfoEntry *entry);

/*
 * Keeps a sample that is even and in random order at every moment, in the memory
 * context of its array. "seen" entries came before this one.
 */
extern void pfo_reservoir_add(PfoEntry **samples, uint32 room, uint64 seen,
							  PfoRandom *random, const PfoEntry *entry);

#endif
