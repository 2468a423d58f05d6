/*
 * Bytes that are written once and read back in order. They stay in memory up to
 * a limit, and go to a temporary file beyond it.
 */
#ifndef PFO_PAGES_SPOOL_H
#define PFO_PAGES_SPOOL_H

#include "storage/buffile.h"

typedef struct PfoSpool
{
	uint64 size;
	uint64 read;
	size_t limit;
	size_t room;
	char *bytes;
	BufFile *file;
	MemoryContext context;
} PfoSpool;

extern PfoSpool *pfo_spool_create(size_t limit);
extern void pfo_spool_write(PfoSpool *spool, const void *data, size_t size);

/* Call before reading, and to read again. */
extern void pfo_spool_seek(PfoSpool *spool, uint64 offset);

/* Reads less than asked for only at the end. */
extern size_t pfo_spool_read(PfoSpool *spool, void *data, size_t size);
extern void pfo_spool_free(PfoSpool *spool);

#endif
