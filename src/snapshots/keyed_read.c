/*
 * Reads the sketches and postings of a keyed snapshot, and checks that they agree.
 */
#include "postgres.h"

#include "core/assert.h"
#include "core/bloom.h"
#include "core/random.h"
#include "snapshots/keyed.h"

bool
pfo_keyed_extent(const PfoIndex *index, const PfoEncoding *encoding,
				 PfoSnapshot *snapshot, uint32 row, PfoSection *extent)
{
	uint64 offset = row / PFO_EXTENTS_STEP * sizeof(PfoExtents);
	uint32 place = row % PFO_EXTENTS_STEP;
	const PfoExtents *extents;
	PfoExtents scratch;
	uint64 before;

	if (!encoding->sparse)
	{
		*extent = (PfoSection){row * encoding->sketch_size, encoding->sketch_size};
		return true;
	}
	extents = pfo_snapshot_view(index, snapshot, PFO_EXTENTS_SECTION, offset,
								sizeof(PfoExtents), &scratch);
	if (!extents)
		return false;
	before = place > 0 ? extents->ends[place - 1] : 0;
	*extent = (PfoSection){extents->start + before, extents->ends[place] - before};
	if (!pfo_sparse_sketch_valid(extent->size) ||
		extents->start > snapshot->header->sections[PFO_ITEMS_SECTION(0)].size)
		pfo_snapshot_corrupt(index, snapshot, PFO_EXTENTS_SECTION, offset,
							 "An entry has an impossible place or size.");
	return true;
}

static bool
read_sketch(PfoSectionReader *reader, const PfoEncoding *encoding, uint32 row,
			PfoEntry *entry)
{
	uint64 offset =
		reader->offset - reader->snapshot->header->sections[PFO_ITEMS_SECTION(0)].start;
	PfoSection extent;

	if (!pfo_keyed_extent(reader->index, encoding, reader->snapshot, row, &extent))
		return false;
	if (extent.start != offset)
		pfo_snapshot_corrupt(reader->index, reader->snapshot, PFO_EXTENTS_SECTION,
							 row / PFO_EXTENTS_STEP * sizeof(PfoExtents),
							 "An entry does not start where the one before it ends.");
	entry->sketch_size = extent.size;
	return pfo_section_read(reader, entry->sketch, extent.size);
}

bool
pfo_keyed_read_postings(const PfoIndex *index, const PfoEncoding *encoding,
						PfoSnapshot *snapshot, uint64 first, int count, PfoPosting *out)
{
	PfoPostingShape shape = pfo_keyed_postings(encoding, snapshot->header);
	uint64 bit = first * shape.bits;
	uint8 bytes[PFO_TERM_BUCKET * sizeof(uint64)] = {0};

	PFO_ASSERT(count >= 0 && count <= PFO_TERM_BUCKET);
	/* Unpacking reads past the last posting, so these must land in the scratch. */
	StaticAssertStmt(PFO_POSTINGS_SECTION < PFO_FIRST_COPIED_SECTION, "never in a copy");
	if (!pfo_snapshot_view(index, snapshot, PFO_POSTINGS_SECTION, bit / 8,
						   pfo_postings_size(shape, first + count) - bit / 8, bytes))
		return false;
	for (int i = 0; i < count; i++)
	{
		out[i] = pfo_posting_unpack(shape, bytes, bit % 8 + (size_t) i * shape.bits);
		if (out[i].row >= snapshot->header->ranked)
			pfo_snapshot_corrupt(index, snapshot, PFO_POSTINGS_SECTION, bit / 8,
								 "A posting names no entry.");
	}
	return true;
}

/*
 * Each entry must have one posting for each table or term that it is under. This compares
 * two sums of hashes of row numbers, which needs no memory for each row.
 */
static bool
check_postings(const PfoIndex *index, const PfoEncoding *encoding, PfoSnapshot *snapshot,
			   uint64 postings)
{
	PfoSectionReader *items = pfo_section_reader(index, snapshot, PFO_ITEMS_SECTION(0));
	uint64 balance = 0;
	PfoEntryBuffer buffer;
	PfoEntry *entry = &buffer.entry;

	for (uint32 row = 0; row < snapshot->header->ranked; row++)
	{
		int expected = encoding->shape.tables;

		if (!read_sketch(items, encoding, row, entry))
			return false;
		if (encoding->sparse)
			expected = Min(expected, pfo_sparse_count(entry->sketch_size));
		balance += expected * pfo_mix((uint64) row + 1);
	}
	for (uint64 first = 0; first < postings; first += PFO_TERM_BUCKET)
	{
		PfoPosting some[PFO_TERM_BUCKET];
		int count = (int) Min(postings - first, PFO_TERM_BUCKET);

		pfo_poll();
		if (!pfo_keyed_read_postings(index, encoding, snapshot, first, count, some))
			return false;
		for (int i = 0; i < count; i++)
			balance -= pfo_mix((uint64) some[i].row + 1);
	}
	if (balance != 0 || items->offset != items->end)
		pfo_snapshot_corrupt(index, snapshot, PFO_POSTINGS_SECTION, 0,
							 "The postings do not match the entries.");
	return true;
}

/* Also finds how many postings there are. */
static bool
check_directory(const PfoIndex *index, PfoSnapshot *snapshot, PfoPostingShape shape,
				uint64 *postings)
{
	const PfoSection *sections = snapshot->header->sections;
	PfoSectionReader *slots = pfo_section_reader(index, snapshot, PFO_DIRECTORY_SECTION);
	PfoSectionReader *fences = pfo_section_reader(index, snapshot, PFO_FENCES_SECTION);
	uint32 blocks = sections[PFO_BLOOM_SECTION].size / PFO_BLOOM_BLOCK_BYTES;
	PfoSlot last = {0};

	for (uint64 i = 0; slots->offset < slots->end; i++)
	{
		uint8 scratch[PFO_BLOOM_BLOCK_BYTES];
		const uint8 *block;
		PfoSlot slot;
		uint64 fence = 0;

		if (!pfo_section_read(slots, &slot, sizeof(slot)) ||
			(i % PFO_FENCE_STEP == 0 && !pfo_section_read(fences, &fence, sizeof(fence))))
			return false;
		block = pfo_snapshot_view(index, snapshot, PFO_BLOOM_SECTION,
								  pfo_bloom_block(slot.key, blocks) * sizeof(scratch),
								  sizeof(scratch), scratch);
		if (!block)
			return false;
		slot.first &= PFO_BELOW_WEIGHT;
		if ((i > 0 && slot.key <= last.key) || slot.first < last.first ||
			(i % PFO_FENCE_STEP == 0 && fence != slot.key) ||
			!pfo_bloom_test(block, slot.key))
			pfo_snapshot_corrupt(index, snapshot, PFO_DIRECTORY_SECTION, i * sizeof(slot),
								 "A slot is out of order, or cannot be found.");
		last = slot;
	}
	if (last.key != PG_UINT64_MAX ||
		pfo_postings_size(shape, last.first) != sections[PFO_POSTINGS_SECTION].size)
		pfo_snapshot_corrupt(index, snapshot, PFO_DIRECTORY_SECTION, 0,
							 "The directory does not lead to every posting.");
	*postings = last.first;
	return true;
}

static bool
check(const PfoIndex *index, const PfoEncoding *encoding, PfoSnapshot *snapshot)
{
	uint64 postings;

	return check_directory(index, snapshot,
						   pfo_keyed_postings(encoding, snapshot->header), &postings) &&
		   check_postings(index, encoding, snapshot, postings);
}

const PfoSnapshotOps pfo_keyed_ops = {.name = "keyed",
									  .begin = pfo_keyed_begin,
									  .add = pfo_keyed_add,
									  .finish = pfo_keyed_finish,
									  .read_sketch = read_sketch,
									  .check = check};
