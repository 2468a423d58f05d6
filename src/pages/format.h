/*
 * Everything that an index stores. docs/format.md describes it in words.
 * Sketches, batches of codes and the forest's shape are defined in the core, and
 * what the manifest holds in stream_info.h.
 */
#ifndef PFO_PAGES_FORMAT_H
#define PFO_PAGES_FORMAT_H

#include "port/pg_crc32c.h"
#include "storage/bufpage.h"
#include "storage/itemptr.h"

#include "core/lsh.h"
#include "core/rabitq.h"
#include "core/sparse.h"
#include "pages/stream_info.h"

#define PFO_MAGIC 0x70666f21
#define PFO_FORMAT_VERSION 2

#define PFO_META_BLOCK 0

/* Owners of pages. The ids of streams count up from the last of these. */
#define PFO_META_OWNER 1
#define PFO_JOURNAL_OWNER 2
#define PFO_FIRST_STREAM 16

/*
 * A writer takes a series of ids, which starts at a multiple of this. The first names
 * the series, and the others its streams.
 */
#define PFO_SERIES_SIZE (UINT64CONST(1) << 16)

/* The special space of every page. */
typedef struct PfoStamp
{
	uint64 owner;
	uint64 place;	  /* among the owner's pages */
	uint64 position;  /* in the journal: how many entries came before this page */
	BlockNumber next; /* in the journal and in a block map */
	pg_crc32c crc;	  /* of the first three fields and the contents */
} PfoStamp;

#define PFO_STAMP_OFFSET (BLCKSZ - sizeof(PfoStamp))

/*
 * Bytes of a stream in each page. It is a multiple of 24, the least common multiple of a
 * TID's 6 bytes and an alignment of 8, so that no TID spans two pages.
 */
#define PFO_PAYLOAD ((PFO_STAMP_OFFSET - SizeOfPageHeaderData) / 24 * 24)

/*
 * A row's entry. The journal holds these as page items. If it has filter keys, the
 * sketch is followed by their size in 16 bits and by the keys, at any alignment.
 */
typedef struct PfoEntry
{
	ItemPointerData tid;
#ifdef WORDS_BIGENDIAN
	uint16 has_keys : 1;
	uint16 sketch_size : 15;
#else
	uint16 sketch_size : 15; /* or one of the two values below */
	uint16 has_keys : 1;
#endif
	char sketch[FLEXIBLE_ARRAY_MEMBER];
} PfoEntry;

#define PFO_ENTRY_NULL 0
#define PFO_ENTRY_ZERO 1 /* a vector that has no cosine with any other */

#define PFO_ENTRY_MAX                                                                    \
	MAXALIGN_DOWN(PFO_STAMP_OFFSET - SizeOfPageHeaderData - sizeof(ItemIdData))

/* A place in the journal: the start of one of its pages. */
typedef struct PfoJournalMark
{
	uint64 page; /* its place */
	uint64 position;
	BlockNumber block;
	uint32 unused;
} PfoJournalMark;

typedef enum PfoSnapshotKind
{
	PFO_FITTED = 1,
	PFO_KEYED = 2
} PfoSnapshotKind;

#define PFO_MAX_RECENT 128
#define PFO_MAX_UNFINISHED 8

typedef struct PfoMeta
{
	uint32 magic;
	uint32 version;
	uint64 nonce; /* tells these contents from any others in the same file */
	uint64 seed;
	uint8 metric; /* a PfoMetric */
	uint8 sparse;
	uint8 kind;		   /* of the snapshots to write */
	uint8 sketch_bits; /* 0 until dims is known, unless the option was given */
	PfoLshShape shape;
	int32 dims; /* 0 until the first vector, and again once all are gone */
	uint32 recent_count;
	uint64 next_id;
	PfoJournalMark head; /* the oldest entry that is in no snapshot */
	PfoJournalMark tail; /* the page that takes new entries */
	PfoStreamInfo centre;
	PfoStreamInfo manifest; /* a stream whose header is PfoStreamInfos, in order of id */
	uint64 edition;			/* of the manifest: each change to it takes an id */
	uint64 vacuums;			/* passes of VACUUM begun */
	uint64 unfinished[PFO_MAX_UNFINISHED]; /* hints: series begun and not published */
	uint32 columns;						   /* filter columns */
	uint32 shrinking;					   /* VACUUM has found the file too large */
	uint32 truncations;					   /* of the file, begun */
	uint32 collations; /* see entries/collations.h; 0 if none, or not recorded */
	uint32 reserved[4];

	/*
	 * Changes to the manifest since its stream was written, in order of id. One with no
	 * entries removes that snapshot. Only recent_count are stored.
	 */
	PfoStreamInfo recent[PFO_MAX_RECENT];
} PfoMeta;

/* Format 1 has the first fields of a PfoStreamInfo, and all snapshots in the metapage. */
typedef struct PfoStreamInfoV1
{
	char bytes[offsetof(PfoStreamInfo, region)];
} PfoStreamInfoV1;

typedef struct PfoMetaV1
{
	char same[offsetof(PfoMeta, centre)];
	PfoStreamInfoV1 centre;
	uint64 unfinished[4];
	uint64 reserved[4];
	PfoStreamInfoV1 snapshots[PFO_MAX_RECENT];
} PfoMetaV1;

/*
 * A stream's block map is a chain of pages with places from here up. It holds a
 * PfoBlockMap, the stream's header, and the runs of blocks that its bytes fill.
 */
#define PFO_BLOCK_MAP_PLACE (UINT64CONST(1) << 32)

typedef struct PfoBlockMap
{
	uint32 header_size;
	uint32 runs;
	uint64 bytes;
} PfoBlockMap;

typedef struct PfoRun
{
	uint32 place; /* of its first page; it lasts until the next run's */
	BlockNumber block;
} PfoRun;

typedef struct PfoSection
{
	uint64 start;
	uint64 size;
} PfoSection;

/*
 * Section 0 holds the TIDs of all entries: the ranked ones in the order of their
 * sketches, then zero vectors, then NULLs. VACUUM marks one as dead by clearing
 * its offset number, and that is the only change a snapshot ever sees.
 */
#define PFO_ROWS_SECTION 0

/*
 * Fitted: level 0 is the entries' sketches, and each level above has a node for
 * every bucket of the level below. The top level is one node.
 */
#define PFO_MAX_LEVELS 10
#define PFO_ITEMS_SECTION(level) (1 + 2 * (level))
#define PFO_CODES_SECTION(level) (2 + 2 * (level))

/* Keyed. The items are the entries' sketches, and core/postings.h packs the postings. */
#define PFO_POSTINGS_SECTION 2
#define PFO_EXTENTS_SECTION 3 /* sparse only: dense sketches have one size */
#define PFO_DIRECTORY_SECTION 4
#define PFO_FENCES_SECTION 5 /* the key of every PFO_FENCE_STEP-th slot */
#define PFO_BLOOM_SECTION 6

/* From version 2, in the places of a level that no snapshot reaches. */
#define PFO_SPANS_SECTION 19   /* fitted: for each level, the first row under each node */
#define PFO_COLUMNS_SECTION 20 /* ends with a PfoStoredColumn for each filter column */

#define PFO_MAX_SECTIONS (1 + 2 * PFO_MAX_LEVELS)

/* The header of a snapshot's stream. */
typedef struct PfoSnapshotHeader
{
	uint16 version;
	uint16 kind;
	uint32 top_level;
	uint32 ranked;
	uint32 zeros;
	uint32 nulls;
	uint32 buckets;
	float probes_10;  /* buckets that hold nearly all of the 10 nearest entries */
	float probes_100; /* and of the 100 nearest */
	uint64 reserved[4];
	PfoSection sections[PFO_MAX_SECTIONS];
} PfoSnapshotHeader;

/* A bucket of a fitted snapshot. The sketch of its centroid follows. */
typedef struct PfoIvfNode
{
	uint64 codes; /* where its batch starts, in the section of the level below */
	uint32 first; /* of its members, among the items of that level */
	uint32 count;
	PfoSpread spread;
} PfoIvfNode;

/*
 * A filter column. Its postings name rows in the order of their keys: first the NULLs,
 * then the unknown, then the rest. Its dictionary has, for each of the other keys, the
 * key less "least" and its first posting, lowest byte first.
 */
typedef struct PfoStoredColumn
{
	uint64 postings; /* these three are offsets in the section */
	uint64 dictionary;
	uint64 checkpoints;
	uint64 least;
	uint32 count; /* of postings */
	uint32 nulls;
	uint32 unknowns;
	uint32 keys; /* in the dictionary */
	uint32 key_bytes;
	uint32 start_bytes;
} PfoStoredColumn;

#define PFO_EXTENTS_STEP 20

/* Where some consecutive sparse sketches lie among the items. */
typedef struct PfoExtents
{
	uint64 start;
	uint16 ends[PFO_EXTENTS_STEP]; /* from start */
} PfoExtents;

#define PFO_WEIGHT_SHIFT 48
#define PFO_BELOW_WEIGHT ((UINT64CONST(1) << PFO_WEIGHT_SHIFT) - 1)

/*
 * A slot of a keyed snapshot that is not empty. Its postings last until the
 * next slot's, and a slot with none is a directory. A closing slot ends the list.
 */
typedef struct PfoSlot
{
	uint64 key;	  /* a term; or table, address and level in 8, 48 and 8 bits */
	uint64 first; /* posting; the top 16 bits are that posting's weight */
} PfoSlot;

#define PFO_FENCE_STEP 32

StaticAssertDecl(sizeof(PfoStamp) == 32, "stored size");
StaticAssertDecl(sizeof(PfoEntry) == 8, "stored size");
StaticAssertDecl(sizeof(PfoSketch) == 16, "stored size");
StaticAssertDecl(sizeof(PfoSparseSketch) == 3 && sizeof(PfoSparseItem) == 5,
				 "stored size");
StaticAssertDecl(sizeof(PfoStreamInfo) == 56, "stored size");
StaticAssertDecl(offsetof(PfoMeta, recent) == 328, "stored size");
StaticAssertDecl(offsetof(PfoMetaV1, snapshots) == 200, "stored size");
StaticAssertDecl(sizeof(PfoMeta) <= PFO_PAYLOAD, "the metapage must fit");
StaticAssertDecl(sizeof(PfoBlockMap) == 16 && sizeof(PfoRun) == 8, "stored size");
StaticAssertDecl(sizeof(PfoSnapshotHeader) == 400, "stored size");
StaticAssertDecl(sizeof(PfoIvfNode) == 24 && sizeof(PfoStoredColumn) == 56,
				 "stored size");
StaticAssertDecl(sizeof(PfoExtents) == 48 && sizeof(PfoSlot) == 16, "stored size");
StaticAssertDecl(PFO_SPARSE_SKETCH_BYTES <= PG_UINT16_MAX / PFO_EXTENTS_STEP,
				 "an end must fit");

/* Whether it has a sketch, and so a distance by which a search can rank it. */
static inline bool
pfo_entry_ranked(const PfoEntry *entry)
{
	return entry->sketch_size > PFO_ENTRY_ZERO;
}

/* VACUUM marks an entry in the journal only if it could not flush it. */
static inline bool
pfo_entry_dead(const PfoEntry *entry)
{
	return entry->tid.ip_posid == InvalidOffsetNumber;
}

/* All of an entry but its filter keys. */
static inline size_t
pfo_entry_bare_size(const PfoEntry *entry)
{
	return sizeof(PfoEntry) + (pfo_entry_ranked(entry) ? entry->sketch_size : 0);
}

static inline size_t
pfo_entry_size(const PfoEntry *entry)
{
	size_t bare = pfo_entry_bare_size(entry);
	uint16 keys;

	if (!entry->has_keys)
		return bare;
	memcpy(&keys, (const char *) entry + bare, sizeof(keys));
	return bare + sizeof(keys) + keys;
}

/* Room for any entry. */
typedef union PfoEntryBuffer
{
	PfoEntry entry;
	char bytes[PFO_ENTRY_MAX];
	double align;
} PfoEntryBuffer;

#endif
