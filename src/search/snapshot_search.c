/*
 * Chooses the search for a snapshot's kind, and hands in its entries that have no rank.
 */
#include "postgres.h"

#include "search/snapshot_search.h"

#define UNRANKED_AT_A_TIME 256

/* Hands in rows in their stored order: zero vectors and NULLs, or all when blind. */
typedef struct Unranked
{
	PfoSnapshotSource base;
	uint32 row;
	bool matched;
} Unranked;

static double
unranked_key(const Unranked *unranked)
{
	const PfoSnapshotHeader *header = unranked->base.snapshot->header;
	uint32 vectors = header->ranked + header->zeros;

	if (unranked->row < vectors)
		return PFO_KEY_ZERO;
	return unranked->row - vectors < header->nulls ? PFO_KEY_NULL : INFINITY;
}

static void
more_unranked(PfoSearch *search, PfoSource *source)
{
	Unranked *unranked = (Unranked *) source;
	PfoSnapshotSource *base = &unranked->base;
	uint32 rows = pfo_header_rows(base->snapshot->header);

	if (!unranked->matched && !pfo_find_matches(search, base->snapshot, &base->matches))
	{
		pfo_search_lose(search, source);
		return;
	}
	unranked->matched = true;
	for (int i = 0; i < UNRANKED_AT_A_TIME && unranked->row < rows; i++)
	{
		uint32 match = pfo_next_match(&base->matches, unranked->row, rows);

		search->counters.excluded += match - unranked->row;
		unranked->row = match;
		if (match == rows)
			break;
		pfo_search_offer(search, source, match, unranked_key(unranked));
		unranked->row++;
	}
	source->floor = unranked_key(unranked);
}

static const PfoSourceOps unranked_ops = {NULL, more_unranked, NULL, pfo_snapshot_locate};

void
pfo_search_snapshot(PfoSearch *search, PfoSnapshot *snapshot, const PfoListed *listed)
{
	uint32 ranked =
		search->blind && !search->only_unranked ? 0 : snapshot->header->ranked;

	if (ranked < pfo_header_rows(snapshot->header))
	{
		Unranked *unranked =
			pfo_snapshot_source(search, snapshot, &unranked_ops, sizeof(Unranked));

		unranked->row = ranked;
		unranked->base.source.floor = unranked_key(unranked);
	}
	if (ranked == 0 || search->blind)
		return;
	if (snapshot->header->kind == PFO_FITTED)
		pfo_fitted_search(search, snapshot, listed);
	else
		pfo_keyed_search(search, snapshot, listed);
}
