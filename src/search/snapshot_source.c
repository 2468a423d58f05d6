/*
 * A snapshot's budget of probes, its matches and its TIDs.
 */
#include "postgres.h"

#include "search/snapshot_source.h"

void *
pfo_snapshot_source(PfoSearch *search, PfoSnapshot *snapshot, const PfoSourceOps *ops,
					size_t size)
{
	PfoSnapshotSource *source = palloc0(size);

	source->source = (PfoSource){ops, snapshot->stream->id, INFINITY, false};
	source->snapshot = snapshot;
	pfo_search_add(search, &source->source);
	return source;
}

const void *
pfo_source_view(PfoSearch *search, PfoSnapshotSource *source, int section, uint64 offset,
				size_t size, void *scratch)
{
	const void *view = pfo_snapshot_view(search->index, source->snapshot, section, offset,
										 size, scratch);

	if (!view)
		pfo_search_lose(search, &source->source);
	return view;
}

bool
pfo_snapshot_locate(PfoSearch *search, PfoSource *source, uint32 row, ItemPointer tid)
{
	return pfo_source_view(search, (PfoSnapshotSource *) source, PFO_ROWS_SECTION,
						   row * sizeof(ItemPointerData), sizeof(ItemPointerData), tid);
}

bool
pfo_source_match(PfoSearch *search, PfoSnapshotSource *source)
{
	if (!pfo_find_matches(search, source->snapshot, &source->matches))
		return pfo_search_lose(search, &source->source);
	search->counters.excluded +=
		source->snapshot->header->ranked - source->matches.ranked;
	return true;
}

PfoProbes
pfo_snapshot_probes(const PfoSnapshot *snapshot, const PfoListed *listed)
{
	if (listed->probes_10 > 0)
		return (PfoProbes){listed->probes_10, Max(listed->probes_100, listed->probes_10),
						   listed->clearance};
	return (PfoProbes){snapshot->header->probes_10, snapshot->header->probes_100};
}

double
pfo_probes_for(PfoProbes probes, double depth)
{
	double at_10 = Max(probes.at_10, 1);
	double at_100 = Max(probes.at_100, 1);
	double growth;

	if (depth <= PFO_FIRST_DEPTH)
		return at_10;
	growth = log10(at_100 / at_10);
	if (depth <= 100)
		return at_10 * pow(depth / 10, growth);

	/* Far neighbours spread more than near ones, so the curve steepens. */
	return Max(at_100 * pow(depth / 100, Min(1, Max(growth, 0.5) + 0.1)), depth / 10);
}

double
pfo_search_budget(const PfoSearch *search, double needed, double first)
{
	if (search->exhaustive)
		return INFINITY;
	return search->probes > 0 ? search->probes * (needed / first)
							  : needed * search->effort;
}
