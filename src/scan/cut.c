/*
 * Taking cuts, and choosing how hard a search should look.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "forest/reader.h"
#include "pages/cache.h"
#include "pages/list.h"
#include "pages/test_points.h"
#include "scan/cut.h"
#include "scan/several.h"
#include "search/snapshot_search.h"

/* An index this small is searched whole: it is the kind that gets read to its end. */
#define SMALL_INDEX 4096

/* Standard deviations between an estimate and its bound, at the usual effort. */
#define CODE_DEVIATIONS 2.6
#define SKETCH_DEVIATIONS 2.3
#define DEVIATIONS_PER_DOUBLING 0.3
#define EXHAUSTIVE_CODE_DEVIATIONS 4.5
#define EXHAUSTIVE_SKETCH_DEVIATIONS 6.0

static bool
has_source(const PfoSearch *search, uint64 owner)
{
	ListCell *cell;

	foreach (cell, search->sources)
		if (((PfoSource *) lfirst(cell))->owner == owner)
			return true;
	return false;
}

/* More probes ask for more recall, which tight bounds would throw away again. */
static void
choose_deviations(PfoSearch *search, double usual_probes)
{
	double effort = search->probes > 0 ? search->probes / usual_probes : search->effort;
	double extra = DEVIATIONS_PER_DOUBLING * Max(log2(effort), -1);

	/* With no snapshot to compare with, a count of probes says nothing about effort. */
	if (usual_probes == 0)
		extra = search->probes > 0 ? 1 : Max(extra, 0) + 0.5;
	search->code_deviations =
		search->exhaustive ? EXHAUSTIVE_CODE_DEVIATIONS
						   : Min(CODE_DEVIATIONS + extra, EXHAUSTIVE_CODE_DEVIATIONS);
	search->sketch_deviations =
		search->exhaustive ? EXHAUSTIVE_SKETCH_DEVIATIONS : SKETCH_DEVIATIONS + extra;
}

static void
add_sources(PfoSearch *search, const PfoMeta *meta, const PfoList *list)
{
	PfoSnapshot **fresh = palloc0(list->count * sizeof(PfoSnapshot *));
	double usual_probes = 0;
	double tree_probes;

	search->counters.cuts++;
	pfo_test_point("scan-cut");

	/* Newest first. */
	for (int i = (int) list->count - 1; i >= 0; i--)
	{
		PfoSnapshot *snapshot =
			pfo_snapshot_cached(search->index, meta, &list->snapshots[i]);

		if (!snapshot)
		{
			search->stale = true;
			return;
		}
		usual_probes =
			Max(usual_probes,
				pfo_probes_for(pfo_snapshot_probes(snapshot, &list->snapshots[i]),
							   PFO_FIRST_DEPTH));
		if (!has_source(search, list->snapshots[i].id))
			fresh[i] = snapshot;
	}
	pfo_cache_keep_cut(search->index, meta);
	choose_deviations(search, usual_probes);
	tree_probes = search->probes > 0 ? search->probes : usual_probes * search->effort;

	/* The journal goes first, because it is the first to be flushed away. */
	pfo_search_journal(search, meta, meta->kind == PFO_KEYED ? tree_probes : 0);
	for (int i = (int) list->count - 1; i >= 0; i--)
		if (fresh[i])
			pfo_search_snapshot(search, fresh[i], &list->snapshots[i]);
	pfo_search_deepen(search, Max(search->depth, PFO_FIRST_DEPTH));
}

static uint64
count_entries(const PfoMeta *meta, const PfoList *list)
{
	return meta->tail.position - meta->head.position + pfo_list_entries(list);
}

void
pfo_cut_begin(PfoSearch *search, const PfoVector *query)
{
	PfoMeta meta;
	PfoList list = pfo_list_read(search->index, &meta);

	search->encoding = pfo_encoding(search->index, &meta);
	search->blind = !query || meta.dims == 0;
	if (!search->blind)
	{
		pfo_match_dims(search->index, meta.dims, query);
		search->blind =
			pfo_parts(query) == 0 ||
			!search->encoding->family->query(search->encoding, query, &search->query);
	}

	/* A query that ranks nothing leaves every entry unranked. */
	search->only_unranked &= !search->blind;
	search->blind |= search->only_unranked;
	search->exhaustive = search->probes == 0 && !search->first_probes_only &&
						 count_entries(&meta, &list) <= SMALL_INDEX;
	if (!search->blind && pfo_parts(query) > 1)
		pfo_search_several(search, query, (double) count_entries(&meta, &list),
						   (PfoCutter){pfo_cut_begin, pfo_cut_renew});
	else
		add_sources(search, &meta, &list);
}

void
pfo_cut_renew(PfoSearch *search)
{
	PfoEncoding *encoding;
	ListCell *cell;
	PfoMeta meta;
	PfoList list = pfo_list_read(search->index, &meta);

	CHECK_FOR_INTERRUPTS();
	foreach (cell, search->sources)
	{
		PfoSource *source = lfirst(cell);

		if (source->owner == PFO_JOURNAL_OWNER ||
			(source->owner != 0 && !pfo_list_find(&list, source->owner)))
			source->dropped = true;
	}
	search->stale = false;

	/* The index may have got its centre meanwhile. That only adds a frame. */
	encoding = pfo_encoding(search->index, &meta);
	search->encoding = encoding;
	if (!search->blind && !encoding->sparse)
		search->query.dense.codec = &encoding->codec;
	add_sources(search, &meta, &list);
}
