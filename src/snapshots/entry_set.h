/*
 * Dense entries held in memory, as many as one fitted snapshot is made from.
 */
#ifndef PFO_SNAPSHOTS_ENTRY_SET_H
#define PFO_SNAPSHOTS_ENTRY_SET_H

#include "lib/stringinfo.h"

#include "core/fit.h"
#include "snapshots/writer.h"

/* A ranked entry, which is one that has a sketch. The sketch follows. */
typedef struct PfoEntryRecord
{
	uint32 group; /* the bucket that it was in before */
	uint32 keys;  /* the offset of its filter keys in the set's, if it has any */
	ItemPointerData tid;
	bool has_keys;
} PfoEntryRecord;

typedef struct PfoEntrySet
{
	const PfoEncoding *encoding;
	size_t memory;
	size_t stride;
	uint32 capacity;
	uint32 count;
	uint32 room;
	char *records;
	StringInfoData keys;	 /* entries without their sketches, each aligned */
	StringInfoData unranked; /* entries, each aligned */
} PfoEntrySet;

extern PfoEntrySet *pfo_entry_set_create(const PfoEncoding *encoding, size_t memory);
extern void pfo_entry_set_free(PfoEntrySet *set);

/* The share of the set's memory that an entry takes, with what fitting needs for it. */
extern double pfo_entry_set_share(const PfoEntrySet *set, const PfoEntry *entry);

/* The set grows past its memory if it must. The caller keeps count of the shares. */
extern void pfo_entry_set_add(PfoEntrySet *set, const PfoEntry *entry, uint32 group);

/* Overwrites the sketch of an earlier entry, for a set that is a reservoir sample. */
extern void pfo_entry_set_replace(PfoEntrySet *set, uint32 number, const PfoEntry *entry);

static inline PfoEntryRecord *
pfo_entry_set_record(const PfoEntrySet *set, uint32 number)
{
	return (PfoEntryRecord *) (set->records + number * set->stride);
}

extern PfoItems pfo_entry_set_items(const PfoEntrySet *set);

/* A ranked entry as it was added, with or without its sketch. */
extern void pfo_entry_set_get(const PfoEntrySet *set, uint32 number, bool sketch,
							  PfoEntryBuffer *buffer);

/* The entries without a sketch, in turn, from *offset = 0. NULL after the last. */
extern const PfoEntry *pfo_entry_set_unranked(const PfoEntrySet *set, int *offset);

#endif
