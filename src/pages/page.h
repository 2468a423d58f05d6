/*
 * This folder keeps an index's bytes in the server's pages, with their WAL, whatever the
 * bytes mean.
 *
 *   format, meta   the stored structures, and the metapage
 *   journal        the chain of pages that inserts append to, until a flush
 *   stream         bytes that span pages and are written once, such as a snapshot
 *   manifest       the manifest, which says what snapshots the index has
 *   space, locks   free pages, and the heavyweight locks
 *   cache, spool   what a process keeps between statements, and temporary files
 *
 * Every page ends in a stamp, which names its owner and its place in that owner. A reader
 * locks no snapshot. It checks the stamp instead, and so finds out if a page has been
 * reused.
 *
 * Buffer locks are taken in this order: the journal's tail, a page being allocated or one
 * of the manifest, the metapage.
 */
#ifndef PFO_PAGES_PAGE_H
#define PFO_PAGES_PAGE_H

#include "lib/stringinfo.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "pages/format.h"

/*
 * The handle through which all other code reaches an index. A worker closes and reopens
 * its index inside pfo_poll(). So hold no buffer across that call, and do not keep a copy
 * of rel.
 */
typedef struct PfoIndex
{
	Relation rel;
	Snapshot mvcc; /* a scan's: a page that changed after it may make it "too old" */
} PfoIndex;

/*
 * The page that a reader has locked, so that it can read in place and pays once for
 * several reads from one page. Release it before anything that may wait or take long. All
 * zeros holds no page.
 */
typedef struct PfoHeldPage
{
	Buffer buffer;
	uint64 owner; /* its stamp */
	uint64 place;
} PfoHeldPage;

static inline bool
pfo_holds_page(const PfoHeldPage *held, uint64 owner, uint64 place)
{
	return held->buffer != InvalidBuffer && held->place == place && held->owner == owner;
}

static inline void
pfo_release_page(PfoHeldPage *held)
{
	if (held->buffer != InvalidBuffer)
		UnlockReleaseBuffer(held->buffer);
	held->buffer = InvalidBuffer;
}

/* Names the contents of an index, which its OID does not. */
typedef struct PfoIdentity
{
	uint64 nonce;
	Oid database;
	Oid tablespace;
	Oid file;
	uint32 unused; /* no padding: it is compared and hashed as bytes */
} PfoIdentity;

extern PfoIdentity pfo_identity(const PfoIndex *index, const PfoMeta *meta);

/* Runs inside pfo_poll(), if set, in place of VACUUM's cost delay. */
extern void (*pfo_poll_hook)(void);

/* The memory for a flush or a compaction in this process, in bytes. */
extern size_t pfo_upkeep_memory(void);

/* A setting of the test build, by which a small index comes to have many regions. */
extern int pfo_test_upkeep_kilobytes;

static inline PfoStamp *
pfo_stamp(Page page)
{
	return (PfoStamp *) (page + PFO_STAMP_OFFSET);
}

static inline bool
pfo_stamp_is(Page page, uint64 owner, uint64 place)
{
	return pfo_stamp(page)->owner == owner && pfo_stamp(page)->place == place;
}

/* Bytes in use on a page that is not the journal's. */
static inline int
pfo_payload_size(Page page)
{
	return ((PageHeader) page)->pd_lower - (int) SizeOfPageHeaderData;
}

extern void pfo_page_init(Page page, uint64 owner, uint64 place, uint64 position);

/* Finishes a page that is not the journal's, after any change to its payload. */
extern void pfo_page_seal(Page page, size_t payload_size);

/* Whether the offsets in a page's header are safe to use. */
extern bool pfo_page_sound(Page page);

/* Both need a journal page that is sound, and adding needs room. */
extern bool pfo_page_has_room(Page page, const PfoEntry *entry);
extern ItemId pfo_page_add_entry(Page page, const PfoEntry *entry);

/* Clears the offset number in an entry's TID. Seal the page after the last. */
extern void pfo_page_mark_dead(Page page, int number);
extern void pfo_page_seal_entries(Page page);

/* Entries on a journal page count from 0. NULL if the page has no such entry. */
extern const PfoEntry *pfo_page_entry(Page page, int number);

/* Whether a page's layout is sound and its contents match its checksum. */
extern bool pfo_page_intact(Page page);

extern bool pfo_block_exists(const PfoIndex *index, BlockNumber block);

/* Pins and locks a block whose number came from the index itself. */
extern Buffer pfo_read_block(const PfoIndex *index, BlockNumber block, int mode);

/* Raises an error unless the page in a locked buffer is intact. */
extern void pfo_verify_buffer(const PfoIndex *index, Buffer buffer);

/*
 * Reads the bytes of a stream's block map, and lists its blocks. Returns the block at
 * which it met another stamp, or else InvalidBlockNumber.
 */
extern BlockNumber pfo_read_block_map(const PfoIndex *index, const PfoStreamInfo *listed,
									  StringInfo text, List **blocks);

/* The block is InvalidBlockNumber if no one block is to blame. */
extern void pfo_corrupt(const PfoIndex *index, BlockNumber block, const char *problem)
	__attribute__((noreturn));

#endif
