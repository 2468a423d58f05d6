/*
 * A snapshot's budget of probes, its TIDs, and its entries that have no rank.
 */
#include "postgres.h"

#include "search/snapshot_source.h"

#define UNRANKED_AT_A_TIME 256

/* Hands in rows in their stored order: zero vectors and NULLs, or all when blind. */
typedef struct Unranked
{
	PfoSnapshotSource base;
	uint32 row;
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

	for (int i = 0; i < UNRANKED_AT_A_TIME && source->floor < INFINITY; i++)
	{
		pfo_search_offer(search, source, unranked->row++, source->floor);
		source->floor = unranked_key(unranked);
	}
}

static const PfoSourceOps unranked_ops = {NULL, more_unranked, NULL, pfo_snapshot_locate};

void
pfo_search_snapshot(PfoSearch *search, PfoSnapshot *snapshot)
{
	Unranked *unranked =
		pfo_snapshot_source(search, snapshot, &unranked_ops, sizeof(Unranked));

	unranked->row = search->blind ? 0 : snapshot->header->ranked;
	unranked->base.source.floor = unranked_key(unranked);
	if (unranked->row > 0)
		snapshot->ops->search(search, snapshot);
}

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

double
pfo_snapshot_probes(const PfoSnapshot *snapshot, double depth)
{
	double at_10 = Max(snapshot->header->probes_10, 1);
	double at_100 = Max(snapshot->header->probes_100, 1);
	double growth;

	if (depth <= PFO_FIRST_DEPTH)
		return at_10;
	growth = log10(at_100 / at_10);
	if (depth <= 100)
		return at_10 * pow(depth / 10, growth);

	/* Far neighbours scatter more than near ones, so the curve steepens. */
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
