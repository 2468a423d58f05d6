/*
 * Moves the journal's entries into a new snapshot.
 */
#ifndef PFO_UPKEEP_FLUSH_H
#define PFO_UPKEEP_FLUSH_H

#include "core/kmeans.h"
#include "pages/page.h"

/* The buckets that actors have filed the journal's first entries under. */
typedef struct PfoAssignment
{
	uint32 entries;
	uint8 *buckets;	   /* of each of those that is ranked */
	PfoKmeans *kmeans; /* the buckets' means, for the entries after them */
} PfoAssignment;

/*
 * A flush keeps those buckets, if this gives any for its cut, and otherwise fits its
 * own. The forest sets it: that lies above this folder, and is only a cache.
 */
extern bool (*pfo_assignment_hook)(const PfoIndex *index, const PfoMeta *meta,
								   PfoAssignment *assignment);

/* How full the journal is, where 1 means that it is due for a flush. */
extern double pfo_journal_fill(const PfoMeta *meta, uint64 end_position, int flush_rows);

/* Takes the flush lock, or gives up, and flushes if that is still due. True if it did. */
extern bool pfo_flush_if_due(const PfoIndex *index, int flush_rows, bool wait);

/* Waits for the flush lock and flushes. */
extern void pfo_flush_now(const PfoIndex *index);

#endif
