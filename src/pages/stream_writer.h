/*
 * Writes a stream: bytes that span pages, under an id of their own. Its pages
 * are kept from reuse by its lock until the metapage lists it.
 */
#ifndef PFO_PAGES_STREAM_WRITER_H
#define PFO_PAGES_STREAM_WRITER_H

#include "pages/space.h"
#include "pages/spool.h"

typedef struct PfoStreamWriter
{
	const PfoIndex *index;
	uint64 id;
	uint64 bytes;
	PfoClaimer claimer;
	PfoRun *runs;
	uint32 run_count;
	uint32 run_room;
	PGAlignedBlock page; /* being filled */
} PfoStreamWriter;

/* Takes a new id and its lock. */
extern PfoStreamWriter *pfo_stream_begin(const PfoIndex *index);

extern void pfo_stream_write(PfoStreamWriter *writer, const void *data, size_t size);

/* Pads to where a section can start, and returns that offset. */
extern uint64 pfo_stream_align(PfoStreamWriter *writer);

/* Writes out all of a spool, and frees it. */
extern void pfo_stream_write_spool(PfoStreamWriter *writer, PfoSpool *spool);

/* Ends the bytes. The runs are then complete, so that the stream can be read. */
extern void pfo_stream_close(PfoStreamWriter *writer);

/* Writes the manifest. The caller lists the result and then unlocks the id. */
extern PfoListed pfo_stream_finish(PfoStreamWriter *writer, const void *header,
								   size_t header_size);

/* Part of the change to the metapage that lists a stream. */
extern void pfo_stream_note_finished(PfoMeta *meta, uint64 id);

#endif
