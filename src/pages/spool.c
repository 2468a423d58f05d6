/*
 * A spool's memory grows by doubling up to its limit. Then all of it moves to the file.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "core/assert.h"
#include "pages/spool.h"

PfoSpool *
pfo_spool_create(size_t limit)
{
	PfoSpool *spool = palloc0(sizeof(PfoSpool));

	spool->limit = Min(limit, MaxAllocSize);
	spool->room = 256;
	spool->bytes = palloc(spool->room);
	spool->context = CurrentMemoryContext;
	return spool;
}

static void
spill(PfoSpool *spool)
{
	MemoryContext caller = MemoryContextSwitchTo(spool->context);

	spool->file = BufFileCreateTemp(false);
	BufFileWrite(spool->file, spool->bytes, spool->size);
	pfree(spool->bytes);
	MemoryContextSwitchTo(caller);
}

void
pfo_spool_write(PfoSpool *spool, const void *data, size_t size)
{
	uint64 needed = spool->size + size;

	if (!spool->file && needed > spool->limit)
		spill(spool);
	if (spool->file)
	{
		BufFileWrite(spool->file, unconstify(void *, data), size);

		/* The server's cost accounting sees only its buffers. */
		if (VacuumCostActive && needed / BLCKSZ > spool->size / BLCKSZ)
			VacuumCostBalance += VacuumCostPageMiss;
	}
	else
	{
		if (needed > spool->room)
		{
			spool->room = Min(2 * needed, spool->limit);
			spool->bytes = repalloc(spool->bytes, spool->room);
		}
		memcpy(spool->bytes + spool->size, data, size);
	}
	spool->size = needed;
}

void
pfo_spool_seek(PfoSpool *spool, uint64 offset)
{
	PFO_ASSERT(offset <= spool->size);
	spool->read = offset;
	if (spool->file && (BufFileSeekBlock(spool->file, (long) (offset / BLCKSZ)) != 0 ||
						BufFileSeek(spool->file, 0, offset % BLCKSZ, SEEK_CUR) != 0))
		ereport(ERROR, errcode_for_file_access(),
				errmsg("could not seek in a temporary file"));
}

size_t
pfo_spool_read(PfoSpool *spool, void *data, size_t size)
{
	size = Min(size, spool->size - spool->read);
	if (!spool->file)
		memcpy(data, spool->bytes + spool->read, size);
	else if (BufFileRead(spool->file, data, size) != size)
		ereport(ERROR, errcode_for_file_access(), errmsg("a temporary file ended early"));
	spool->read += size;
	return size;
}

void
pfo_spool_free(PfoSpool *spool)
{
	if (spool->file)
		BufFileClose(spool->file);
	else
		pfree(spool->bytes);
	pfree(spool);
}
