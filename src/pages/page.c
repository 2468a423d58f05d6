/*
 * The layout and checksums of pages, and the error for damaged ones.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/smgr.h"

#include "core/assert.h"
#include "pages/page.h"
#include "types/compat.h"

PfoIdentity
pfo_identity(const PfoIndex *index, const PfoMeta *meta)
{
	return (PfoIdentity){meta->nonce, MyDatabaseId, PFO_TABLESPACE_OF(index->rel),
						 PFO_FILE_OF(index->rel), 0};
}

static pg_crc32c
start_crc(Page page)
{
	pg_crc32c crc;

	INIT_CRC32C(crc);
	COMP_CRC32C(crc, pfo_stamp(page), offsetof(PfoStamp, next));
	return crc;
}

void
pfo_page_init(Page page, uint64 owner, uint64 place, uint64 position)
{
	PageInit(page, BLCKSZ, sizeof(PfoStamp));
	*pfo_stamp(page) = (PfoStamp){owner, place, position, InvalidBlockNumber, 0};
	pfo_stamp(page)->crc = start_crc(page);
}

static pg_crc32c
payload_crc(Page page)
{
	pg_crc32c crc = start_crc(page);

	COMP_CRC32C(crc, PageGetContents(page), pfo_payload_size(page));
	return crc;
}

void
pfo_page_seal(Page page, size_t payload_size)
{
	PFO_ASSERT(payload_size <= PFO_PAYLOAD &&
			   pfo_stamp(page)->owner != PFO_JOURNAL_OWNER);
	/* WAL drops whatever lies between pd_lower and pd_upper. */
	((PageHeader) page)->pd_lower = SizeOfPageHeaderData + payload_size;
	pfo_stamp(page)->crc = payload_crc(page);
}

bool
pfo_page_sound(Page page)
{
	PageHeader header = (PageHeader) page;

	return header->pd_special == PFO_STAMP_OFFSET &&
		   header->pd_lower >= SizeOfPageHeaderData &&
		   header->pd_lower <= header->pd_upper && header->pd_upper <= PFO_STAMP_OFFSET;
}

bool
pfo_page_has_room(Page page, const PfoEntry *entry)
{
	return PageGetFreeSpace(page) >= MAXALIGN(pfo_entry_size(entry));
}

ItemId
pfo_page_add_entry(Page page, const PfoEntry *entry)
{
	OffsetNumber number = OffsetNumberNext(PageGetMaxOffsetNumber(page));

	PFO_ASSERT(pfo_stamp(page)->owner == PFO_JOURNAL_OWNER);
	if (PageAddItem(page, (Item) entry, pfo_entry_size(entry), number, false, false) !=
		number)
		elog(ERROR, "no room for an entry in a journal page");
	COMP_CRC32C(pfo_stamp(page)->crc, entry, pfo_entry_size(entry));
	return PageGetItemId(page, number);
}

const PfoEntry *
pfo_page_entry(Page page, int number)
{
	ItemId item;
	const PfoEntry *entry;

	if (!pfo_page_sound(page) || number < 0 ||
		number >= (int) PageGetMaxOffsetNumber(page))
		return NULL;
	item = PageGetItemId(page, number + FirstOffsetNumber);
	if (item->lp_off % sizeof(float) != 0 ||
		item->lp_off < ((PageHeader) page)->pd_upper || item->lp_len < sizeof(PfoEntry) ||
		item->lp_off + item->lp_len > (int) PFO_STAMP_OFFSET)
		return NULL;
	entry = (const PfoEntry *) (page + item->lp_off);
	if (entry->has_keys && pfo_entry_bare_size(entry) + sizeof(uint16) > item->lp_len)
		return NULL;
	return pfo_entry_size(entry) == item->lp_len ? entry : NULL;
}

/*
 * The journal's checksum grows with each entry, so an append reads no others. False if
 * an entry is malformed.
 */
static bool
entries_crc(Page page, pg_crc32c *result)
{
	pg_crc32c crc = start_crc(page);

	for (int i = 0; i < (int) PageGetMaxOffsetNumber(page); i++)
	{
		const PfoEntry *entry = pfo_page_entry(page, i);

		if (!entry)
			return false;
		COMP_CRC32C(crc, entry, pfo_entry_size(entry));
	}
	*result = crc;
	return true;
}

void
pfo_page_mark_dead(Page page, int number)
{
	PfoEntry *entry = unconstify(PfoEntry *, pfo_page_entry(page, number));

	if (!entry)
		elog(ERROR, "journal page has no entry %d", number);
	entry->tid.ip_posid = InvalidOffsetNumber;
}

void
pfo_page_seal_entries(Page page)
{
	entries_crc(page, &pfo_stamp(page)->crc);
}

bool
pfo_page_intact(Page page)
{
	pg_crc32c crc;

	if (!pfo_page_sound(page))
		return false;
	if (pfo_stamp(page)->owner != PFO_JOURNAL_OWNER)
		return pfo_stamp(page)->crc == payload_crc(page);
	return entries_crc(page, &crc) && pfo_stamp(page)->crc == crc;
}

bool
pfo_block_exists(const PfoIndex *index, BlockNumber block)
{
	/* A truncation resets the last known size, which saves asking the kernel. */
	BlockNumber known = RelationGetSmgr(index->rel)->smgr_cached_nblocks[MAIN_FORKNUM];

	return (known != InvalidBlockNumber && block < known) ||
		   block < RelationGetNumberOfBlocks(index->rel);
}

Buffer
pfo_read_block(const PfoIndex *index, BlockNumber block, int mode)
{
	Buffer buffer;

	if (!pfo_block_exists(index, block))
		pfo_corrupt(index, block, "The block is past the end of the file.");
	buffer = ReadBuffer(index->rel, block);
	LockBuffer(buffer, mode);
	pfo_test_for_old_mvcc(index->mvcc, index->rel, buffer);
	return buffer;
}

void
pfo_verify_buffer(const PfoIndex *index, Buffer buffer)
{
	if (!pfo_page_intact(BufferGetPage(buffer)))
		pfo_corrupt(index, BufferGetBlockNumber(buffer), "The page fails its checksum.");
}

BlockNumber
pfo_read_block_map(const PfoIndex *index, const PfoStreamInfo *listed, StringInfo text,
				   List **blocks)
{
	BlockNumber block = listed->block_map;

	initStringInfo(text);
	for (*blocks = NIL; block != InvalidBlockNumber;)
	{
		Buffer buffer = pfo_read_block(index, block, BUFFER_LOCK_SHARE);
		Page page = BufferGetPage(buffer);

		if (!pfo_stamp_is(page, listed->id, PFO_BLOCK_MAP_PLACE + list_length(*blocks)))
		{
			UnlockReleaseBuffer(buffer);
			break;
		}
		pfo_verify_buffer(index, buffer);
		appendBinaryStringInfo(text, PageGetContents(page), pfo_payload_size(page));
		*blocks = lappend_int(*blocks, (int) block);
		block = pfo_stamp(page)->next;
		UnlockReleaseBuffer(buffer);
	}
	return block;
}

void
pfo_corrupt(const PfoIndex *index, BlockNumber block, const char *problem)
{
	const char *name = RelationGetRelationName(index->rel);

	ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
			block == InvalidBlockNumber
				? errmsg("index \"%s\" is damaged", name)
				: errmsg("index \"%s\" is damaged at block %u", name, block),
			errdetail_internal("%s", problem), errhint("Please REINDEX it."));
	pg_unreachable();
}
