/*
 * Appending to the journal and reading it back.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"

#include "core/assert.h"
#include "core/memory.h"
#include "pages/journal.h"
#include "pages/locks.h"
#include "pages/manifest.h"
#include "pages/space.h"
#include "pages/test_points.h"

static uint64
end_of(Page page)
{
	return pfo_stamp(page)->position + PageGetMaxOffsetNumber(page);
}

static Buffer
lock_tail(const PfoIndex *index, PfoMeta *meta)
{
	for (;;)
	{
		PfoJournalMark tail = meta->tail;
		Buffer buffer = pfo_read_block(index, tail.block, BUFFER_LOCK_EXCLUSIVE);
		Page page = BufferGetPage(buffer);

		if (pfo_stamp_is(page, PFO_JOURNAL_OWNER, tail.page) &&
			pfo_stamp(page)->next == InvalidBlockNumber)
		{
			if (!pfo_page_sound(page))
				pfo_corrupt(index, tail.block, "The journal page has a bad header.");
			return buffer;
		}
		UnlockReleaseBuffer(buffer);
		CHECK_FOR_INTERRUPTS();
		pfo_meta_read(index, meta);
		if (meta->tail.page == tail.page)
			pfo_corrupt(index, tail.block, "The page is not the journal's tail.");
	}
}

/* A generic WAL record's data is a series of these, each followed by its bytes. */
typedef struct Fragment
{
	OffsetNumber offset;
	OffsetNumber length;
} Fragment;

/*
 * Writes the generic record itself. GenericXLogFinish() would find what changed by
 * comparing two whole pages, which takes a quarter of an INSERT, all under the tail's
 * lock.
 */
static void
log_new_item(Buffer buffer, ItemId item)
{
	Page page = BufferGetPage(buffer);
	Fragment fragments[] = {
		{offsetof(PageHeaderData, pd_lower), 2 * sizeof(LocationIndex)},
		{(char *) item - page, sizeof(ItemIdData)},
		{item->lp_off, MAXALIGN(item->lp_len)},
		{PFO_STAMP_OFFSET + offsetof(PfoStamp, crc), sizeof(pg_crc32c)}};
	XLogRecPtr end;

	XLogBeginInsert();
	XLogRegisterBuffer(0, buffer, REGBUF_STANDARD);
	for (size_t i = 0; i < lengthof(fragments); i++)
	{
		XLogRegisterBufData(0, (char *) &fragments[i], sizeof(Fragment));
		XLogRegisterBufData(0, page + fragments[i].offset, fragments[i].length);
	}
	end = XLogInsert(RM_GENERIC_ID, 0);
	PageSetLSN(page, end);
}

static void
add_to_tail(const PfoIndex *index, Buffer tail, const PfoEntry *entry)
{
	ItemId item;

	START_CRIT_SECTION();
	item = pfo_page_add_entry(BufferGetPage(tail), entry);
	MarkBufferDirty(tail);
	if (RelationNeedsWAL(index->rel))
		log_new_item(tail, item);
	END_CRIT_SECTION();
}

/* Links a new tail, with the entry if there is one, in a single WAL record. */
static PfoJournalMark
turn_page(const PfoIndex *index, Buffer tail, const PfoEntry *entry, PfoMetaEdit edit,
		  const void *argument)
{
	PfoPageAllocator allocator = {0};
	Buffer buffer = pfo_allocate_page(index, &allocator);
	Page old = BufferGetPage(tail);
	PfoJournalMark mark = {pfo_stamp(old)->place + 1, end_of(old),
						   BufferGetBlockNumber(buffer), 0};
	PfoMetaChange change;
	Page fresh;

	pfo_test_point("append-new-page");
	change = pfo_meta_change(index);
	change.meta->tail = mark;
	if (edit)
		edit(change.meta, argument);

	/* Replay locks pages in this order, and a standby's readers hold one at a time. */
	pfo_stamp(GenericXLogRegisterBuffer(change.record, tail, 0))->next = mark.block;
	fresh = GenericXLogRegisterBuffer(change.record, buffer, GENERIC_XLOG_FULL_IMAGE);
	pfo_page_init(fresh, PFO_JOURNAL_OWNER, mark.page, mark.position);
	if (entry)
		pfo_page_add_entry(fresh, entry);
	pfo_meta_commit(&change);
	UnlockReleaseBuffer(buffer);
	return mark;
}

PfoAppended
pfo_journal_append(const PfoIndex *index, PfoMeta *meta, const PfoEntry *entry)
{
	Buffer tail = lock_tail(index, meta);
	Page page = BufferGetPage(tail);
	PfoAppended appended = {end_of(page) + 1, pfo_stamp(page)->place, false};

	PFO_ASSERT(pfo_entry_size(entry) <= PFO_ENTRY_MAX && !pfo_entry_dead(entry));
	if (pfo_page_has_room(page, entry))
		add_to_tail(index, tail, entry);
	else
	{
		appended.page = turn_page(index, tail, entry, NULL, NULL).page;
		appended.first = true;
	}
	UnlockReleaseBuffer(tail);
	return appended;
}

void
pfo_journal_seal(const PfoIndex *index, PfoMeta *meta, PfoMetaEdit edit,
				 const void *argument)
{
	Buffer tail = lock_tail(index, meta);

	if (edit || PageGetMaxOffsetNumber(BufferGetPage(tail)) > 0)
		turn_page(index, tail, NULL, edit, argument);
	else if (!pfo_page_intact(BufferGetPage(tail)))
		pfo_corrupt(index, meta->tail.block, "The journal page fails its checksum.");
	UnlockReleaseBuffer(tail);
	pfo_meta_read(index, meta);
}

Buffer
pfo_journal_lock(const PfoIndex *index, BlockNumber block, uint64 page)
{
	Buffer buffer = pfo_read_block(index, block, BUFFER_LOCK_SHARE);

	if (pfo_stamp_is(BufferGetPage(buffer), PFO_JOURNAL_OWNER, page))
		return buffer;
	UnlockReleaseBuffer(buffer);
	pfo_expect_freed(index, block, PFO_JOURNAL_OWNER, page);
	return InvalidBuffer;
}

uint64
pfo_journal_end(const PfoIndex *index, const PfoMeta *meta)
{
	Buffer buffer = pfo_journal_lock(index, meta->tail.block, meta->tail.page);
	uint64 end = meta->tail.position;

	if (BufferIsValid(buffer))
	{
		end += PageGetMaxOffsetNumber(BufferGetPage(buffer));
		UnlockReleaseBuffer(buffer);
	}
	return end;
}

bool
pfo_journal_read(const PfoIndex *index, PfoJournalReader *reader)
{
	Page page = reader->copy.data;
	PfoJournalMark mark = reader->next;
	Buffer buffer = pfo_journal_lock(index, mark.block, mark.page);

	if (!BufferIsValid(buffer))
		return false;
	memcpy(page, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
	if (!pfo_page_intact(page) || pfo_stamp(page)->position != mark.position)
		pfo_corrupt(index, mark.block, "The journal page fails its checksum.");
	reader->mark = mark;
	reader->count = PageGetMaxOffsetNumber(page);
	reader->next =
		(PfoJournalMark){mark.page + 1, end_of(page), pfo_stamp(page)->next, 0};
	return true;
}

void
pfo_journal_mark_dead(const PfoIndex *index, const PfoJournalReader *reader,
					  const bool *dead)
{
	GenericXLogState *record = GenericXLogStart(index->rel);
	Buffer buffer = pfo_read_block(index, reader->mark.block, BUFFER_LOCK_EXCLUSIVE);
	Page page;

	PFO_ASSERT(pfo_lock_is_mine(index, PFO_JOURNAL_OWNER));
	/* A new checksum must not cover up damage. */
	pfo_verify_buffer(index, buffer);
	page = GenericXLogRegisterBuffer(record, buffer, 0);
	for (int i = 0; i < reader->count; i++)
		if (dead[i])
			pfo_page_mark_dead(page, i);
	pfo_page_seal_entries(page);
	GenericXLogFinish(record);
	UnlockReleaseBuffer(buffer);
}

bool
pfo_journal_visit(const PfoIndex *index, PfoJournalMark from, uint64 end_page,
				  PfoEntryVisitor visitor, void *argument)
{
	PfoJournalReader reader;

	for (reader.next = from; reader.next.page < end_page;)
	{
		pfo_poll();
		if (!pfo_journal_read(index, &reader))
			return false;
		for (int i = 0; i < reader.count; i++)
			visitor(pfo_page_entry(reader.copy.data, i), reader.mark.block, argument);
	}
	return true;
}
