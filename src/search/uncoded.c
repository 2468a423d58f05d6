/*
 * Reads a bucket's sketches in runs, each while the next is loading.
 */
#include "postgres.h"

#include "search/uncoded.h"

bool
pfo_bound_by_sketches(PfoSearch *search, PfoSnapshotSource *source, const PfoNode *bucket,
					  void *scratch, double *bounds)
{
	const PfoEncoding *encoding = search->encoding;
	size_t size = encoding->sketch_size;
	size_t room = Min(pfo_batch_size(encoding->codec.padded, PFO_BATCH_MAX), BLCKSZ);
	uint32 run = Max(room / size, 1);

	for (uint32 done = 0; done < bucket->count; done += run)
	{
		uint32 count = Min(bucket->count - done, run);
		uint64 offset = (bucket->first + done) * size;
		const char *sketches = pfo_source_view(search, source, PFO_ITEMS_SECTION(0),
											   offset, count * size, scratch);

		if (!sketches)
			return false;
		pfo_snapshot_warm(source->snapshot, PFO_ITEMS_SECTION(0), offset + count * size,
						  Min(bucket->count - done - count, run) * size);
		if (!encoding->family->bounds(encoding, &search->query, sketches, (int) count,
									  bounds + done))
			pfo_snapshot_corrupt(search->index, source->snapshot, PFO_ITEMS_SECTION(0),
								 offset, "An entry is malformed.");
	}
	return true;
}
