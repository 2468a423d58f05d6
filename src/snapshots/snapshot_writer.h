/*
 * Writes a snapshot from entries in any order, within a limit on memory. Builds,
 * flushes and merges all come through here.
 */
#ifndef PFO_SNAPSHOTS_SNAPSHOT_WRITER_H
#define PFO_SNAPSHOTS_SNAPSHOT_WRITER_H

#include "core/random.h"
#include "pages/stream_writer.h"
#include "snapshots/snapshot.h"

struct PfoSnapshotWriter
{
	const PfoIndex *index;
	PfoEncoding *encoding;
	const PfoSnapshotOps *ops;
	void *state;   /* the kind's */
	size_t memory; /* what the kind may use */
	PfoRandom random;
	int progress; /* if not 0, the progress counter to keep at the rows written */
	PfoStreamWriter *stream;
	PfoSnapshotHeader header;
	PfoSpool *rows[3]; /* TIDs: ranked, zero, NULL */

	/* Ranked entries picked at random, to calibrate with. */
	PfoEntry **samples;
	uint32 sample_room;
	MemoryContext context;
};

/* The writer lives in the current memory context. */
extern PfoSnapshotWriter *pfo_snapshot_begin(const PfoIndex *index, const PfoMeta *meta,
											 PfoSeries *series, size_t memory);
extern void pfo_snapshot_add(PfoSnapshotWriter *writer, const PfoEntry *entry);

/* Sets the probes in the writer's header, once all sections are in the stream. */
typedef void (*PfoCalibrator)(PfoSnapshotWriter *writer, PfoStream *stream);

/* The result has no entries, and no pages, if none were added. */
extern PfoListed pfo_snapshot_finish(PfoSnapshotWriter *writer, PfoCalibrator calibrate);

/* For the kinds. They give each ranked entry's TID as they write its sketch. */
extern void pfo_writer_add_row(PfoSnapshotWriter *writer, const ItemPointerData *tid);
extern void pfo_writer_open_section(PfoSnapshotWriter *writer, int section);
extern void pfo_writer_close_section(PfoSnapshotWriter *writer, int section);
extern void pfo_writer_spooled_section(PfoSnapshotWriter *writer, int section,
									   PfoSpool *spool);

#endif
