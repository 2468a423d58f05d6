/*
 * Moves the journal's entries into a new young snapshot, as LevelDB writes out its
 * memtable.
 */
#ifndef PFO_UPKEEP_FLUSH_H
#define PFO_UPKEEP_FLUSH_H

#include "core/kmeans.h"
#include "pages/page.h"

/* The buckets that the forest's actors have assigned the journal's first entries to. */
typedef struct PfoAssignment
{
	uint32 entries;
	uint8 *buckets;	   /* of each of those that is ranked */
	PfoKmeans *kmeans; /* the centroids, to assign the entries after them */
} PfoAssignment;

/*
 * If this returns true, a flush keeps those buckets, and otherwise it fits its own. It is
 * a hook because the forest, which supplies it, lies above this folder.
 */
extern bool (*pfo_assignment_hook)(const PfoIndex *index, const PfoMeta *meta,
								   PfoAssignment *assignment);

/* How full the journal is, where 1 means that it is due for a flush. */
extern double pfo_journal_fill(const PfoMeta *meta, uint64 end_position, int flush_rows);

/*
 * Takes the flush lock, and flushes if that is still due. Without "wait" it gives up if
 * the lock is held. True if it flushed.
 */
extern bool pfo_flush_if_due(const PfoIndex *index, int flush_rows, bool wait);

/* Waits for the flush lock and flushes. */
extern void pfo_flush_now(const PfoIndex *index);

#endif
