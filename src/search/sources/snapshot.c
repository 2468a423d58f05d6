/*
 * A snapshot's matches and TIDs, and its entries that a query does not rank.
 */
#include "postgres.h"

#include "search/sources/snapshot.h"

#define UNRANKED_AT_A_TIME 256

/* Rows that all have one key, its floor, and are handed in in their stored order. */
typedef struct Unranked
{
	PfoSnapshotSource base;
	uint32 row;
	uint32 end;
} Unranked;

void *
pfo_snapshot_source(PfoCursor *cursor, PfoViewed *viewed, const PfoSourceOps *ops,
					size_t size)
{
	PfoSnapshotSource *source = palloc0(size);

	source->source = (PfoSource){ops, viewed->listed.id, INFINITY};
	source->viewed = viewed;
	source->snapshot = viewed->snapshot;
	pfo_cursor_add(cursor, &source->source);
	return source;
}

double
pfo_source_estimate(PfoCursor *cursor, const PfoSnapshotSource *source,
					const void *sketch, uint64 offset, size_t size)
{
	const PfoEncoding *encoding = cursor->encoding;

	if (!encoding->family->valid(encoding, sketch, size))
		pfo_snapshot_corrupt(cursor->index, source->snapshot, PFO_ITEMS_SECTION(0),
							 offset, "An entry is malformed.");
	return encoding->family
		->estimate(encoding, &cursor->query, sketch, size, cursor->sketch_deviations)
		.bound;
}

bool
pfo_snapshot_locate(PfoCursor *cursor, PfoSource *source, uint32 row, ItemPointer tid)
{
	const ItemPointerData *stored =
		pfo_source_read(cursor, (PfoSnapshotSource *) source, PFO_ROWS_SECTION,
						row * sizeof(ItemPointerData), sizeof(ItemPointerData));

	if (stored)
		*tid = *stored;
	return stored != NULL;
}

void
pfo_snapshot_warm_tid(const PfoSource *source, uint32 row)
{
	pfo_snapshot_warm(((const PfoSnapshotSource *) source)->snapshot, PFO_ROWS_SECTION,
					  row * sizeof(ItemPointerData), sizeof(ItemPointerData));
}

static bool
find_matches(PfoCursor *cursor, PfoSnapshotSource *source)
{
	source->matched = true;
	pfo_release_page(&cursor->held);
	return pfo_view_matches(cursor->view, cursor->encoding, source->viewed,
							cursor->request, &source->matches) ||
		   pfo_cursor_lose(cursor, &source->source);
}

bool
pfo_source_match(PfoCursor *cursor, PfoSnapshotSource *source)
{
	if (!find_matches(cursor, source))
		return false;
	cursor->counters->excluded +=
		source->snapshot->header->ranked - source->matches.ranked;
	return true;
}

static void
more_unranked(PfoCursor *cursor, PfoSource *source)
{
	Unranked *unranked = (Unranked *) source;

	if (!unranked->base.matched && !find_matches(cursor, &unranked->base))
		return;
	for (int i = 0; i < UNRANKED_AT_A_TIME && unranked->row < unranked->end; i++)
	{
		uint32 match =
			pfo_next_match(&unranked->base.matches, unranked->row, unranked->end);

		cursor->counters->excluded += match - unranked->row;
		unranked->row = match;
		if (match < unranked->end)
			pfo_cursor_offer(cursor, source, unranked->row++, source->floor);
	}
	if (unranked->row == unranked->end)
		source->floor = INFINITY;
}

static const PfoSourceOps unranked_ops = {.more = more_unranked,
										  .locate = pfo_snapshot_locate};

static void
add_unranked(PfoCursor *cursor, PfoViewed *viewed, uint32 first, uint32 end, double key)
{
	Unranked *unranked;

	if (first == end || key == INFINITY)
		return;
	unranked = pfo_snapshot_source(cursor, viewed, &unranked_ops, sizeof(Unranked));
	unranked->row = first;
	unranked->end = end;
	unranked->base.source.floor = key;
}

void
pfo_add_snapshot(PfoCursor *cursor, PfoViewed *viewed)
{
	const PfoSnapshotHeader *header = viewed->snapshot->header;
	uint32 vectors = header->ranked + header->zeros;

	add_unranked(cursor, viewed, cursor->blind ? 0 : header->ranked, vectors,
				 pfo_zero_vector_key(cursor));
	add_unranked(cursor, viewed, vectors, pfo_header_rows(header),
				 cursor->request->null_key);
	if (header->ranked == 0 || !cursor->ranks)
		return;
	if (header->kind == PFO_FITTED)
		pfo_add_ivf(cursor, viewed);
	else if (cursor->encoding->sparse)
		pfo_add_inverted(cursor, viewed);
	else
		pfo_add_lsh(cursor, viewed);
}
