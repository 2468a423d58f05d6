/*
 * Prepares the query, and gives each part of a cut the source that suits it.
 */
#include "postgres.h"

#include "search/open.h"
#include "search/sources/maxsim.h"
#include "search/sources/snapshot.h"
#include "search/stop.h"

/* An index this small is searched whole: it is the kind that gets read to its end. */
#define SMALL_INDEX 4096

static bool
is_listed(const PfoIndexView *view, uint64 owner)
{
	for (uint32 i = 0; i < view->count; i++)
		if (view->snapshots[i]->listed.id == owner)
			return true;
	return false;
}

static bool
has_source(const List *sources, uint64 owner)
{
	ListCell *cell;

	foreach (cell, sources)
		if (((PfoSource *) lfirst(cell))->owner == owner)
			return true;
	return false;
}

static void
add_sources(PfoCursor *cursor, const PfoMeta *meta)
{
	const PfoIndexView *view = cursor->view;
	List *earlier = list_copy(cursor->sources);
	double usual_probes = 0;

	for (uint32 i = 0; i < view->count; i++)
		usual_probes =
			Max(usual_probes,
				pfo_probes_for(pfo_viewed_probes(view->snapshots[i]), PFO_FIRST_DEPTH));
	pfo_choose_deviations(cursor, usual_probes);

	/* The journal goes first, because it is the first to be flushed away. */
	view->search_journal(cursor, meta, pfo_first_probes(cursor, usual_probes));
	for (uint32 i = view->count; i-- > 0;)
		if (!has_source(earlier, view->snapshots[i]->listed.id))
			pfo_add_snapshot(cursor, view->snapshots[i]);
	pfo_release_page(&cursor->held);
}

/*
 * A query that ranks nothing is as far from one vector as from any other: NULL, NaN for
 * a zero vector under cosine, 0 under an inner product, and some other constant
 * otherwise.
 */
static double
blind_key(const PfoSearchRequest *request, PfoMetric metric)
{
	if (request->radius == -INFINITY && request->nan_key == INFINITY)
		return INFINITY;
	if (!request->vector)
		return request->null_key;
	if (metric == PFO_COSINE && pfo_parts(request->vector) > 0)
		return request->nan_key;
	return request->radius < 0 ? INFINITY : 0;
}

static void
prepare_query(PfoCursor *cursor, const PfoMeta *meta)
{
	const PfoSearchRequest *request = cursor->request;
	const PfoFamily *family = cursor->encoding->family;

	cursor->blind = !request->vector || meta->dims == 0;
	if (!cursor->blind)
	{
		pfo_match_dims(cursor->index, meta->dims, request->vector);
		cursor->blind = pfo_parts(request->vector) == 0 ||
						!family->query(cursor->encoding, request->vector, &cursor->query);
	}
	cursor->cutoff = INFINITY;
	if (cursor->blind)
		cursor->blind_key = blind_key(request, cursor->encoding->metric);
	else if (request->radius == -INFINITY)
		cursor->cutoff = -INFINITY;
	else if (request->radius < INFINITY)
		cursor->cutoff =
			nextafter(family->key(&cursor->query, request->radius), INFINITY);
	cursor->ranks = !cursor->blind && cursor->cutoff > -INFINITY;
}

PfoCursor *
pfo_cursor_open(PfoIndexView *view, const PfoSearchRequest *request,
				PfoCounters *counters)
{
	PfoCursor *cursor = palloc(sizeof(PfoCursor));
	PfoMeta meta;
	uint64 entries;

	*cursor = (PfoCursor){request,
						  view->index,
						  view,
						  counters,
						  pfo_view_cut(view, &meta, counters),
						  .probes = request->probes};
	prepare_query(cursor, &meta);
	entries = meta.tail.position - meta.head.position;
	for (uint32 i = 0; i < view->count; i++)
		entries += view->snapshots[i]->listed.entries - view->snapshots[i]->listed.dead;
	cursor->exhaustive = request->probes == 0 &&
						 request->stop_rule == PFO_STOP_ADAPTIVELY &&
						 entries <= SMALL_INDEX;

	/* MaxSim's own searches rank the vectors. Other sources give what has no rank. */
	if (!cursor->blind && pfo_parts(request->vector) > 1)
	{
		if (cursor->cutoff > -INFINITY)
			pfo_add_maxsim(cursor, (double) entries,
						   (PfoCursorMaker){pfo_cursor_open, pfo_cursor_next});
		cursor->ranks = false;
	}
	if (cursor->ranks || Min(pfo_zero_vector_key(cursor), request->null_key) < INFINITY)
		add_sources(cursor, &meta);
	return cursor;
}

static void
take_new_cut(PfoCursor *cursor)
{
	ListCell *cell;
	PfoMeta meta;

	cursor->encoding = pfo_view_cut(cursor->view, &meta, cursor->counters);
	foreach (cell, cursor->sources)
	{
		PfoSource *source = lfirst(cell);

		source->dropped |= source->owner != 0 && !is_listed(cursor->view, source->owner);
		if (source->dropped)
			cursor->sources = foreach_delete_current(cursor->sources, cell);
	}
	cursor->stale = false;

	/* The index may have got its centre meanwhile. That only adds a frame. */
	if (!cursor->blind && pfo_takes_centre(&meta))
		cursor->query.dense.codec = &cursor->encoding->codec;
	add_sources(cursor, &meta);
	pfo_cursor_deepen(cursor, cursor->depth);
}

int
pfo_cursor_next(PfoCursor *cursor, double limit, int wanted, PfoCandidate *out)
{
	int count;

	while ((count = pfo_cursor_take(cursor, limit, wanted, out)) == 0 && cursor->stale &&
		   !cursor->too_large)
		take_new_cut(cursor);
	return count;
}
