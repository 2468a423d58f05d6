/*
 * Allocating pages, and offering freed ones to the free space map.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/freespace.h"
#include "storage/indexfsm.h"
#include "storage/lmgr.h"

#include "core/memory.h"
#include "pages/locks.h"
#include "pages/manifest.h"
#include "pages/space.h"
#include "pages/test_points.h"
#include "types/compat.h"

/*
 * Once the map has nothing to give, this many pages are added before it is asked again.
 */
#define EXTENSIONS_PER_LOOK 32

/*
 * The wrong hints that one allocation puts up with before it extends the file. A map from
 * a base backup can be wrong throughout, and writers are waiting.
 */
#define TRIES_MAX 8

/* Whether a page's owner is neither listed nor being written. Once true, it stays so. */
static bool
is_given_up(const PfoIndex *index, PfoPageAllocator *allocator, PfoStamp stamp)
{
	bool stream = stamp.owner >= PFO_FIRST_STREAM;

	/* A writer lists its streams before it unlocks their series, hence the order. */
	if (stream && pfo_is_locked(index, stamp.owner - stamp.owner % PFO_SERIES_SIZE))
		return false;
	if (pfo_page_is_listed(index, stamp.owner, stamp.place))
		return false;
	if (stream)
		allocator->gone = stamp.owner;
	return true;
}

bool
pfo_lock_if_free(const PfoIndex *index, PfoPageAllocator *allocator, Buffer buffer)
{
	Page page = BufferGetPage(buffer);
	PfoStamp stamp;

	/* It may even be the journal's tail, which the caller has locked. */
	if (!ConditionalLockBuffer(buffer))
		return false;
	stamp = *pfo_stamp(page);
	if (PageIsNew(page) || (allocator->gone != 0 && stamp.owner == allocator->gone))
		return true;

	/* Reading the manifest may lock its pages, and this may be one of them. */
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	if (!is_given_up(index, allocator, stamp) || !ConditionalLockBuffer(buffer))
		return false;

	/* A damaged stamp may hide a page in use: leave the evidence. */
	if (pfo_stamp_is(page, stamp.owner, stamp.place) && pfo_page_intact(page))
		return true;
	allocator->gone = 0;
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return false;
}

static BlockNumber
take_offer(const PfoIndex *index, PfoPageAllocator *allocator)
{
	if (allocator->from == 0)
		return GetFreeIndexPage(index->rel);
	for (; pfo_block_exists(index, allocator->from); allocator->from++)
	{
		CHECK_FOR_INTERRUPTS();
		if (GetRecordedFreeSpace(index->rel, allocator->from) > 0)
		{
			RecordUsedIndexPage(index->rel, allocator->from);
			return allocator->from++;
		}
	}
	return InvalidBlockNumber;
}

static Buffer
reuse_page(const PfoIndex *index, PfoPageAllocator *allocator)
{
	for (int tries = 0; tries < TRIES_MAX || allocator->from != 0; tries++)
	{
		BlockNumber block = take_offer(index, allocator);
		Buffer buffer;

		if (block == InvalidBlockNumber)
			break;

		/* The map is not logged, so after a crash it can run ahead of the file. */
		if (block == PFO_META_BLOCK || !pfo_block_exists(index, block))
			continue;
		buffer = ReadBufferExtended(index->rel, MAIN_FORKNUM, block, RBM_NORMAL,
									allocator->strategy);
		if (pfo_lock_if_free(index, allocator, buffer))
		{
			pfo_test_point("page-reuse");
			return buffer;
		}
		ReleaseBuffer(buffer);
	}
	return InvalidBuffer;
}

Buffer
pfo_allocate_page(const PfoIndex *index, PfoPageAllocator *allocator)
{
	if (allocator->extensions == 0)
	{
		Buffer buffer = reuse_page(index, allocator);

		if (BufferIsValid(buffer))
			return buffer;
		allocator->extensions = EXTENSIONS_PER_LOOK;
	}
	allocator->extensions--;
	pfo_test_point("page-extend");
	return pfo_extend_locked(index->rel, MAIN_FORKNUM, allocator->strategy);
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
