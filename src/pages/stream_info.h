/*
 * What the manifest says of each snapshot. This is part of the stored format. It stands
 * apart from format.h because it needs no server header, so that the compaction policy
 * can be built and tested without one.
 */
#ifndef PFO_PAGES_STREAM_INFO_H
#define PFO_PAGES_STREAM_INFO_H

#include <stdint.h>

/*
 * A stream that is in use, or "listed": a snapshot, the centre, or the manifest itself.
 * It is what a FileMetaData is to LevelDB.
 */
typedef struct PfoStreamInfo
{
	uint64_t id;	   /* 0 for none */
	uint64_t vacuumed; /* the last pass of VACUUM that has no more to do in it */
	uint32_t entries;
	uint32_t dead; /* as of the last VACUUM that finished with it */
	uint32_t pages;
	uint32_t block_map; /* its first block */
	uint64_t region;
	uint32_t tier;
	float probes_10; /* as in its header; 0 if only the header has them */
	float probes_100;
	float clearance; /* that a search of fitted snapshots should reach, or 0 */
} PfoStreamInfo;

/* A flush makes a young snapshot. A region has one base, and any number pending. */
#define PFO_TIER_YOUNG 0
#define PFO_TIER_BASE 1
#define PFO_TIER_PENDING 2 /* each tier above is pending for more regions together */
#define PFO_TIER_MAX 6

typedef struct PfoManifest
{
	uint32_t count;
	const PfoStreamInfo *snapshots; /* in order of id, so the newest come last */
} PfoManifest;

#endif
