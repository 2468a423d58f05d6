/*
 * Reads a stream. A reader holds no lock on it, so its pages can be reused at
 * any time: the functions then return false or NULL, and the caller takes a new cut.
 */
#ifndef PFO_PAGES_STREAM_H
#define PFO_PAGES_STREAM_H

#include "nodes/pg_list.h"

#include "core/memory.h"
#include "pages/page.h"

typedef struct PfoStream
{
	uint64 id;
	uint64 bytes;
	uint32 pages; /* of bytes */
	uint32 run_count;
	const PfoRun *runs;
	const void *header;
	size_t header_size;
	List *block_map_blocks;
	bits8 *verified; /* pages whose checksum this process has seen to match */
	Buffer *hints;	 /* where each page was last seen, by place modulo hint_mask + 1 */
	uint32 hint_mask;
} PfoStream;

/* Reads the block map into the current memory context. */
extern PfoStream *pfo_stream_open(const PfoIndex *index, const PfoStreamInfo *listed);

/* A stream that is written and has no block map yet. */
extern PfoStream *pfo_stream_from_runs(uint64 id, uint64 bytes, const PfoRun *runs,
									   uint32 run_count);

extern BlockNumber pfo_stream_block(const PfoStream *stream, uint32 place);

/* InvalidBuffer if the page has been reused. */
extern Buffer pfo_stream_lock(const PfoIndex *index, PfoStream *stream, uint32 place,
							  int mode);

/* The range must lie within the stream. */
extern bool pfo_stream_read(const PfoIndex *index, PfoStream *stream, uint64 offset,
							size_t size, void *out);
/*
 * The same in place: the result points into the page that is then held, or into the
 * scratch if the range spans pages.
 */
extern const void *pfo_stream_hold(const PfoIndex *index, PfoStream *stream,
								   PfoHeldPage *held, uint64 offset, size_t size,
								   void *scratch);

/* Where a range probably lies in shared buffers. It starts loading their descriptors. */
extern void pfo_stream_ahead(const PfoStream *stream, uint64 offset, size_t size,
							 PfoAhead *ahead);

/* Lists the cache lines that a read of a range first waits for, on up to two pages. */
#define PFO_PAGE_LINES 3
extern int pfo_stream_lines(const PfoStream *stream, uint64 offset, size_t size,
							const char **lines);

extern void pfo_stream_prefetch(const PfoIndex *index, const PfoStream *stream,
								uint64 offset, size_t size);

/* Calls back with each run of blocks that a stream holds, its block map's included. */
typedef void (*PfoRunVisitor)(const void *argument, BlockNumber first, uint32 count);
extern void pfo_stream_visit_runs(const PfoStream *stream, PfoRunVisitor visitor,
								  const void *argument);

#endif
