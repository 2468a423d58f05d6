/*
 * This folder writes, reads and checks one snapshot. A snapshot is to pfo what an SSTable
 * is to LevelDB: a batch of entries, arranged for search, that is written once and never
 * added to. It is one stream, divided into sections, and is of one of two kinds:
 *
 *   fitted   an IVF index, with a tree of centroids above its buckets
 *   keyed    the paper's LSH tables, or the inverted lists of sparse vectors
 *
 * This header has what an open snapshot of either kind offers, and the interface that
 * each kind implements.
 */
#ifndef PFO_SNAPSHOTS_SNAPSHOT_H
#define PFO_SNAPSHOTS_SNAPSHOT_H

#include "core/memory.h"
#include "entries/encoding.h"
#include "pages/journal.h"
#include "pages/stream.h"

typedef struct PfoWriter PfoWriter;
typedef struct PfoSnapshotOps PfoSnapshotOps;

/* The sections that lead to the entries, of which a process may keep copies. */
#define PFO_FIRST_COPIED_SECTION PFO_ITEMS_SECTION(1)
#define PFO_LAST_COPIED_SECTION PFO_SPANS_SECTION

/* A private copy of a section, which is made once searches have read it often enough. */
typedef struct PfoSectionCopy
{
	const char *bytes; /* NULL until then */
	char *room;		   /* NULL if it is never to be made */
	int64 reads_left;
} PfoSectionCopy;

typedef struct PfoSnapshot
{
	const PfoSnapshotOps *ops;
	PfoStream *stream;
	const PfoSnapshotHeader *header;
	PfoSectionCopy copies[PFO_MAX_SECTIONS];
} PfoSnapshot;

/* Reads a section in order, a page at a time. */
typedef struct PfoSectionReader
{
	const PfoIndex *index;
	PfoSnapshot *snapshot;
	uint64 offset; /* in the stream */
	uint64 end;
	uint64 held; /* the place of the page in hand */
	char page[PFO_PAYLOAD];
} PfoSectionReader;

struct PfoSnapshotOps
{
	const char *name;

	/* Writing: takes entries, and makes them into one snapshot or more. */
	void *(*begin)(PfoWriter *writer);
	void (*add)(void *state, const PfoEntry *entry, uint32 group);
	void (*finish)(void *state);

	/* Reads the next sketch from PFO_ITEMS_SECTION(0), which is that row's. */
	bool (*read_sketch)(PfoSectionReader *reader, const PfoEncoding *encoding, uint32 row,
						PfoEntry *entry);
	/* Checks that its directory leads to its entries. False if its pages are gone. */
	bool (*check)(const PfoIndex *index, const PfoEncoding *encoding,
				  PfoSnapshot *snapshot);

	/*
	 * For a kind whose buckets a merge keeps, and otherwise NULL. Gives a bitmap of the
	 * rows that are the first of their buckets, or NULL if the pages have been reused.
	 */
	uint64 *(*bucket_starts)(const PfoIndex *index, const PfoEncoding *encoding,
							 PfoSnapshot *snapshot);
};

extern const PfoSnapshotOps pfo_fitted_ops;
extern const PfoSnapshotOps pfo_keyed_ops;

static inline uint32
pfo_header_rows(const PfoSnapshotHeader *header)
{
	return header->ranked + header->zeros + header->nulls;
}

/* Raises an error for an unknown kind. */
extern const PfoSnapshotOps *pfo_snapshot_ops(const PfoIndex *index, int kind);

/*
 * These open a snapshot, which is valid until the current memory context goes. They
 * return NULL if its pages have been reused. The first is for searches, and uses the
 * cache.
 */
extern PfoSnapshot *pfo_snapshot_cached(const PfoIndex *index, const PfoMeta *meta,
										const PfoStreamInfo *listed);
extern PfoSnapshot *pfo_snapshot_open(const PfoIndex *index, const PfoStreamInfo *listed);

/* Makes room for copies of the small sections that every search reads. */
extern void pfo_snapshot_keep_directory(PfoSnapshot *snapshot, size_t memory);

/*
 * A range of a section. It lies in the snapshot's copy, or in the held page if "held" is
 * not NULL, or else in "scratch". NULL if the pages have been reused. A range outside the
 * section is corruption.
 */
extern const void *pfo_snapshot_hold(const PfoIndex *index, PfoSnapshot *snapshot,
									 PfoHeldPage *held, int section, uint64 offset,
									 size_t size, void *scratch);

static inline const void *
pfo_snapshot_view(const PfoIndex *index, PfoSnapshot *snapshot, int section,
				  uint64 offset, size_t size, void *scratch)
{
	return pfo_snapshot_hold(index, snapshot, NULL, section, offset, size, scratch);
}

/* Where a range probably lies in memory, for loading it into the CPU's cache in parts. */
extern void pfo_snapshot_ahead(const PfoSnapshot *snapshot, int section, uint64 offset,
							   size_t size, PfoAhead *ahead);

/* These start loading a range: from a buffer into the CPU's cache, and from disk. */
extern void pfo_snapshot_warm(const PfoSnapshot *snapshot, int section, uint64 offset,
							  size_t size);
extern void pfo_snapshot_prefetch(const PfoIndex *index, const PfoSnapshot *snapshot,
								  int section, uint64 offset, size_t size);

/* The block that holds a byte of the stream, to blame in an error. */
extern BlockNumber pfo_snapshot_block(const PfoSnapshot *snapshot, uint64 offset);
extern void pfo_snapshot_corrupt(const PfoIndex *index, const PfoSnapshot *snapshot,
								 int section, uint64 offset, const char *problem)
	__attribute__((noreturn));

extern PfoSectionReader *pfo_section_reader(const PfoIndex *index, PfoSnapshot *snapshot,
											int section);

/* False if the pages have been reused. Reading past the section's end is corruption. */
extern bool pfo_section_read(PfoSectionReader *reader, void *out, size_t size);

#endif
