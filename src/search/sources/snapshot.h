/*
 * What all sources that read a snapshot share, and the choice among them.
 */
#ifndef PFO_SEARCH_SOURCES_SNAPSHOT_H
#define PFO_SEARCH_SOURCES_SNAPSHOT_H

#include "search/view.h"

typedef struct PfoSnapshotSource
{
	PfoSource source;
	PfoViewed *viewed;
	PfoSnapshot *snapshot;
	PfoMatches matches;
	bool matched; /* the matches have been found */
} PfoSnapshotSource;

/* Adds the sources for all of a snapshot's entries, ranked or not. */
extern void pfo_add_snapshot(PfoCursor *cursor, PfoViewed *viewed);

/* Each adds the source that ranks the entries of its kind of snapshot. */
extern void pfo_add_ivf(PfoCursor *cursor, PfoViewed *viewed);
extern void pfo_add_lsh(PfoCursor *cursor, PfoViewed *viewed);
extern void pfo_add_inverted(PfoCursor *cursor, PfoViewed *viewed);

/* For calibration: the clearance of the next IVF bucket. Infinite if there is none. */
extern double pfo_ivf_clearance(const PfoCursor *cursor);

/* Adds a zeroed source of that size, which starts with a PfoSnapshotSource. */
extern void *pfo_snapshot_source(PfoCursor *cursor, PfoViewed *viewed,
								 const PfoSourceOps *ops, size_t size);

/*
 * A range of a section, in place if it can be, and good until the cursor's next read or
 * poll. NULL, with the source lost, if the pages have been reused.
 */
static inline const void *
pfo_source_read(PfoCursor *cursor, PfoSnapshotSource *source, int section, uint64 offset,
				size_t size)
{
	PfoHeldPage before = cursor->held;
	const void *bytes = pfo_snapshot_hold(
		cursor->index, source->snapshot, &cursor->held, section, offset, size,
		size <= cursor->scratch_size ? cursor->scratch
									 : pfo_cursor_scratch(cursor, size));

	cursor->counters->pages +=
		section < PFO_FIRST_COPIED_SECTION &&
		!pfo_holds_page(&before, cursor->held.owner, cursor->held.place);
	if (!bytes)
		pfo_cursor_lose(cursor, &source->source);
	return bytes;
}

/* The fine bound from a sketch that lies at that offset among the snapshot's. */
extern double pfo_source_estimate(PfoCursor *cursor, const PfoSnapshotSource *source,
								  const void *sketch, uint64 offset, size_t size);

extern bool pfo_snapshot_locate(PfoCursor *cursor, PfoSource *source, uint32 row,
								ItemPointer tid);
extern void pfo_snapshot_warm_tid(const PfoSource *source, uint32 row);

/* Finds the source's matches, and loses the source if that fails. */
extern bool pfo_source_match(PfoCursor *cursor, PfoSnapshotSource *source);

#endif
