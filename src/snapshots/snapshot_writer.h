/*
 * Writes one snapshot, for either kind: its stream, its sections and its rows.
 */
#ifndef PFO_SNAPSHOTS_SNAPSHOT_WRITER_H
#define PFO_SNAPSHOTS_SNAPSHOT_WRITER_H

#include "snapshots/writer.h"

typedef struct PfoSnapshotWriter
{
	PfoWriter *owner;
	const PfoEncoding *encoding;
	size_t memory; /* what the kind may use, and after it the filter columns */
	PfoStreamWriter *stream;
	PfoSnapshotHeader header;
	PfoSpool *rows[3]; /* entries without their sketches: ranked, zero, NULL */
	MemoryContext context;
} PfoSnapshotWriter;

/* Leaves a memory context of the snapshot's own current, until pfo_snapshot_finish(). */
extern PfoSnapshotWriter *pfo_snapshot_begin(PfoWriter *owner);

/*
 * Adds a row: ranked ones in the order of their sketches, others at any time. Of the
 * entry only the TID and the keys count. "sketch_size" says what its vector is.
 */
extern void pfo_snapshot_add_row(PfoSnapshotWriter *writer, const PfoEntry *entry,
								 size_t sketch_size);

/* Reads the rows back without their sketches, from row 0 up. False past the last. */
extern bool pfo_snapshot_next_row(PfoSnapshotWriter *writer, uint32 row,
								  PfoEntryBuffer *buffer);

extern void pfo_snapshot_open_section(PfoSnapshotWriter *writer, int section);
extern void pfo_snapshot_close_section(PfoSnapshotWriter *writer, int section);
extern void pfo_snapshot_spooled_section(PfoSnapshotWriter *writer, int section,
										 PfoSpool *spool);

/*
 * Writes the TIDs and the block map, hands the snapshot to the owner, and frees the
 * writer.
 */
extern void pfo_snapshot_finish(PfoSnapshotWriter *writer);

#endif
