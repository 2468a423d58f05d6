/*
 * Writes a stream: bytes that span pages, under an id of their own. Its pages
 * are kept from reuse by its series' lock until it is listed.
 */
#ifndef PFO_PAGES_STREAM_WRITER_H
#define PFO_PAGES_STREAM_WRITER_H

#include "pages/space.h"
#include "pages/spool.h"
#include "pages/stream.h"

/*
 * The ids of one writer's streams, up to 65,535 of them, under one lock. The lock does
 * not show within a parallel group, which is harmless only while no page is on offer.
 */
typedef struct PfoSeries
{
	uint64 id; /* 0 for none */
	uint32 streams;
} PfoSeries;

extern PfoSeries pfo_series_begin(const PfoIndex *index);

/*
 * A series ends with these two: as part of the change to the metapage that lists its
 * streams, and after it. pfo_manifest_edit() does both.
 */
extern void pfo_series_note_finished(PfoMeta *meta, const PfoSeries *series);
extern void pfo_series_unlock(const PfoIndex *index, PfoSeries *series);

typedef struct PfoStreamWriter
{
	const PfoIndex *index;
	uint64 id;
	uint64 bytes;
	PfoPageAllocator allocator;
	PfoRun *runs;
	uint32 run_count;
	uint32 run_room;
	PGAlignedBlock page; /* being filled */
} PfoStreamWriter;

/* Takes the series' next id. */
extern PfoStreamWriter *pfo_stream_begin(const PfoIndex *index, PfoSeries *series);

extern void pfo_stream_write(PfoStreamWriter *writer, const void *data, size_t size);

/* Pads to where a section can start, and returns that offset. */
extern uint64 pfo_stream_align(PfoStreamWriter *writer);

/* Writes out all of a spool, and frees it. */
extern void pfo_stream_write_spool(PfoStreamWriter *writer, PfoSpool *spool);

/* Ends the bytes. The runs are then complete, so that the stream can be read. */
extern void pfo_stream_close(PfoStreamWriter *writer);

/* Writes the block map. The caller lists the result, and so ends the series. */
extern PfoStreamInfo pfo_stream_finish(PfoStreamWriter *writer, const void *header,
									   size_t header_size);

/* Offers all pages of a stream that is not listed. */
extern void pfo_stream_offer(const PfoIndex *index, const PfoStream *stream);

#endif
