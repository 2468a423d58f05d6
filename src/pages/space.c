/*
 * Claiming and offering pages.
 */
#include "postgres.h"

#include "storage/indexfsm.h"
#include "storage/lmgr.h"

#include "core/memory.h"
#include "pages/locks.h"
#include "pages/meta.h"
#include "pages/space.h"
#include "pages/test_points.h"
#include "types/compat.h"

#define EXTENSIONS_PER_LOOK 32

/* A map from a base backup can be wrong throughout, and writers are waiting. */
#define TRIES_MAX 8

bool
pfo_page_is_free(const PfoIndex *index, PfoClaimer *claimer, Page page)
{
	const PfoStamp *stamp = pfo_stamp(page);
	bool stream = stamp->owner >= PFO_FIRST_STREAM;
	PfoMeta meta;

	if (PageIsNew(page))
		return true;
	if (stream && stamp->owner == claimer->gone)
		return true;
	if (stream && pfo_is_locked(index, stamp->owner))
		return false;

	/* A writer lists its stream before it unlocks it, hence the order. */
	pfo_meta_read(index, &meta);
	if (pfo_meta_lists(&meta, stamp->owner, stamp->place))
		return false;

	/* A damaged stamp may hide a page in use: leave the evidence. */
	if (!pfo_page_intact(page))
		return false;
	if (stream)
		claimer->gone = stamp->owner;
	return true;
}

static Buffer
reuse_page(const PfoIndex *index, PfoClaimer *claimer)
{
	for (int tries = 0; tries < TRIES_MAX; tries++)
	{
		BlockNumber block = GetFreeIndexPage(index->rel);
		Buffer buffer;

		if (block == InvalidBlockNumber)
			break;

		/* The map is not logged, so after a crash it can run ahead of the file. */
		if (block == PFO_META_BLOCK || !pfo_block_exists(index, block))
			continue;
		buffer = ReadBufferExtended(index->rel, MAIN_FORKNUM, block, RBM_NORMAL,
									claimer->strategy);

		/* The map may even name the journal's tail, which the caller has locked. */
		if (ConditionalLockBuffer(buffer))
		{
			if (pfo_page_is_free(index, claimer, BufferGetPage(buffer)))
			{
				pfo_test_point("page-reuse");
				return buffer;
			}
			LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
		}
		ReleaseBuffer(buffer);
	}
	return InvalidBuffer;
}

Buffer
pfo_claim_page(const PfoIndex *index, PfoClaimer *claimer)
{
	if (claimer->extensions == 0)
	{
		Buffer buffer = reuse_page(index, claimer);

		if (BufferIsValid(buffer))
			return buffer;
		claimer->extensions = EXTENSIONS_PER_LOOK;
	}
	claimer->extensions--;
	pfo_test_point("page-extend");
	return pfo_extend_locked(index->rel, MAIN_FORKNUM, claimer->strategy);
}

void
pfo_offer_pages(const PfoIndex *index, BlockNumber first, uint32 count)
{
	for (uint32 i = 0; i < count; i++)
	{
		if (i % 1024 == 1023)
			pfo_poll();
		RecordFreeIndexPage(index->rel, first + i);
	}
}

void
pfo_offers_done(const PfoIndex *index)
{
	IndexFreeSpaceMapVacuum(index->rel);
}
