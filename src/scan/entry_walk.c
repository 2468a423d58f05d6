/*
 * Reads the journal a page at a time, and then one snapshot at a time. A blind search
 * of the whole cut would do the same, but would hold a bound for each journal entry.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "pages/list.h"
#include "pages/test_points.h"
#include "scan/entry_walk.h"
#include "search/snapshot_search.h"

typedef struct Walk
{
	PfoSearch blind; /* what each snapshot's search starts as */
	PfoTidVisitor visitor;
	void *argument;
	PfoList done; /* in a cut that went stale */
} Walk;

static void
visit_entry(const PfoEntry *entry, BlockNumber block, void *argument)
{
	const Walk *walk = argument;

	pfo_entry_check(walk->blind.index, walk->blind.encoding, entry, block);
	if (!pfo_entry_dead(entry) && pfo_filter_passes(walk->blind.filter, entry) &&
		pfo_tid_set_has(walk->blind.tids, &entry->tid))
		walk->visitor(entry->tid, walk->argument);
}

/* False if its pages have been reused. */
static bool
walk_snapshot(const Walk *walk, const PfoListed *listed)
{
	PfoSearch search = walk->blind;
	PfoSnapshot *snapshot = pfo_snapshot_open(search.index, listed);
	PfoCandidate candidate;

	if (!snapshot)
		return false;
	pfo_search_snapshot(&search, snapshot, listed);
	pfo_search_deepen(&search, PFO_FIRST_DEPTH);
	while (pfo_search_next(&search, INFINITY, &candidate))
		if (candidate.tid.ip_posid != InvalidOffsetNumber)
			walk->visitor(candidate.tid, walk->argument);
	return !search.stale;
}

/* False if the cut turns out to be stale. */
static bool
walk_cut(Walk *walk, MemoryContext scratch)
{
	const PfoIndex *index = walk->blind.index;
	PfoMeta meta;
	PfoList list = pfo_list_read(index, &meta);

	pfo_test_point("scan-cut");
	walk->blind.encoding = pfo_encoding(index, &meta);
	if (!pfo_journal_visit(index, meta.head, meta.tail.page + 1, visit_entry, walk))
		return false;
	for (uint32 i = 0; i < list.count; i++)
	{
		MemoryContext caller = MemoryContextSwitchTo(scratch);
		bool whole = pfo_list_find(&walk->done, list.snapshots[i].id) ||
					 walk_snapshot(walk, &list.snapshots[i]);

		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
		if (!whole)
		{
			size_t size = i * sizeof(PfoListed);

			walk->done = (PfoList){i, memcpy(palloc(size), list.snapshots, size)};
			return false;
		}
	}
	return true;
}

void
pfo_walk_entries(const PfoIndex *index, const PfoFilter *filter, const PfoTidSet *tids,
				 PfoTidVisitor visitor, void *argument)
{
	Walk walk = {
		{.index = index, .filter = filter, .tids = tids, .blind = true, .effort = 1},
		visitor,
		argument};
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "pfo walk", ALLOCSET_DEFAULT_SIZES);

	while (!walk_cut(&walk, scratch))
		CHECK_FOR_INTERRUPTS();
	MemoryContextDelete(scratch);
}
