/*
 * Keeping snapshots open, and their matches, for as long as both are still good.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "pages/cache.h"
#include "pages/manifest.h"
#include "pages/test_points.h"
#include "search/view.h"

/* Equal filters give equal bytes, and unequal ones do not. */
static void
serialize(const PfoFilter *filter, StringInfo out)
{
	int head[] = {filter->kind, filter->column, filter->range_count,
				  list_length(filter->parts)};
	ListCell *cell;

	check_stack_depth();
	appendBinaryStringInfo(out, (const char *) head, sizeof(head));
	if (filter->range_count > 0)
		appendBinaryStringInfo(out, (const char *) filter->ranges,
							   filter->range_count * (int) sizeof(PfoKeyRange));
	foreach (cell, filter->parts)
		serialize(lfirst(cell), out);
}

static void
take_filter(PfoIndexView *view, const PfoFilter *filter)
{
	MemoryContext caller;
	StringInfoData bytes;

	initStringInfo(&bytes);
	serialize(filter, &bytes);
	if (bytes.len != view->filter.len ||
		memcmp(bytes.data, view->filter.data, bytes.len) != 0)
	{
		if (!view->filter_context)
			view->filter_context =
				AllocSetContextCreate(view->context, "pfo matches", ALLOCSET_SMALL_SIZES);
		MemoryContextReset(view->filter_context);
		for (uint32 i = 0; i < view->count; i++)
			view->snapshots[i]->matches.bits = NULL;
		caller = MemoryContextSwitchTo(view->filter_context);
		view->filter =
			(StringInfoData){memcpy(palloc(bytes.len), bytes.data, bytes.len), bytes.len};
		MemoryContextSwitchTo(caller);
	}
	pfree(bytes.data);
}

void
pfo_view_prepare(PfoIndexView *view, const PfoFilter *filter)
{
	if (!view->context)
		view->context =
			AllocSetContextCreate(CurrentMemoryContext, "pfo view", ALLOCSET_SMALL_SIZES);
	if (view->has_garbage)
	{
		MemoryContextReset(view->context);
		*view = (PfoIndexView){view->index, view->search_journal, view->context};
	}
	if (filter)
		take_filter(view, filter);
}

/* False unless the view has just these snapshots. */
static bool
refresh(PfoIndexView *view, const PfoManifest *list)
{
	for (uint32 i = 0; list->count == view->count && i < list->count; i++)
	{
		if (view->snapshots[i]->listed.id != list->snapshots[i].id)
			return false;
		view->snapshots[i]->listed = list->snapshots[i];
	}
	return list->count == view->count;
}

/* Both lists are in order of id. False if a snapshot's pages have been reused. */
static bool
follow(PfoIndexView *view, const PfoMeta *meta, const PfoManifest *list)
{
	PfoViewed **snapshots = palloc(list->count * sizeof(PfoViewed *));
	uint32 old = 0;

	view->has_garbage |= view->count > 0;
	for (uint32 i = 0; i < list->count; i++)
	{
		const PfoStreamInfo *listed = &list->snapshots[i];

		while (old < view->count && view->snapshots[old]->listed.id < listed->id)
			old++;
		if (old < view->count && view->snapshots[old]->listed.id == listed->id)
			snapshots[i] = view->snapshots[old];
		else
		{
			snapshots[i] = palloc0(sizeof(PfoViewed));
			snapshots[i]->snapshot = pfo_snapshot_cached(view->index, meta, listed);
		}
		snapshots[i]->listed = *listed;
		if (!snapshots[i]->snapshot)
			return false;
	}
	pfo_cache_keep_cut(view->index, meta);
	view->snapshots = snapshots;
	view->count = list->count;
	return true;
}

PfoEncoding *
pfo_view_cut(PfoIndexView *view, PfoMeta *meta, PfoCounters *counters)
{
	for (;;)
	{
		PfoManifest list = pfo_manifest_read(view->index, meta);

		/* It is held before the cache is told to drop all that this cut does not hold. */
		PfoEncoding *encoding = pfo_encoding(view->index, meta);
		MemoryContext caller = MemoryContextSwitchTo(view->context);
		bool whole;

		counters->cuts++;
		pfo_test_point("scan-cut");
		whole = refresh(view, &list) || follow(view, meta, &list);
		MemoryContextSwitchTo(caller);
		if (whole)
			return encoding;
		CHECK_FOR_INTERRUPTS();
	}
}

bool
pfo_view_matches(PfoIndexView *view, const PfoEncoding *encoding, PfoViewed *viewed,
				 const PfoSearchRequest *request, PfoMatches *matches)
{
	*matches = (PfoMatches){NULL, viewed->snapshot->header->ranked};
	if (request->filter && !viewed->matches.bits)
	{
		MemoryContext caller = MemoryContextSwitchTo(view->filter_context);
		bool whole = pfo_match_filter(view->index, encoding, viewed->snapshot,
									  request->filter, &viewed->matches);

		MemoryContextSwitchTo(caller);
		if (!whole)
			return false;
	}
	if (request->filter)
		*matches = viewed->matches;
	return !request->tids ||
		   pfo_match_tids(view->index, viewed->snapshot, request->tids, matches);
}
