/*
 * Reads a fitted snapshot from end to end, to merge it or to check it.
 */
#include "postgres.h"

#include "snapshots/columns.h"
#include "snapshots/fitted.h"

static bool
read_sketch(PfoSectionReader *reader, const PfoEncoding *encoding, uint32 row,
			PfoEntry *entry)
{
	entry->sketch_size = encoding->sketch_size;
	return pfo_section_read(reader, entry->sketch, encoding->sketch_size);
}

static uint64 *
bucket_starts(const PfoIndex *index, const PfoEncoding *encoding, PfoSnapshot *snapshot)
{
	uint32 rows = pfo_header_rows(snapshot->header);
	uint64 *starts = palloc0(pfo_bitmap_words(rows) * sizeof(uint64));
	PfoSectionReader *reader = pfo_section_reader(index, snapshot, PFO_ITEMS_SECTION(1));
	PfoIvfNode *node = palloc(pfo_ivf_node_size(&encoding->codec));

	while (reader->offset < reader->end)
	{
		if (!pfo_section_read(reader, node, pfo_ivf_node_size(&encoding->codec)))
			return NULL;
		if (node->first < rows)
			starts[node->first / 64] |= UINT64CONST(1) << node->first % 64;
	}
	pfree(reader);
	pfree(node);
	return starts;
}

uint64
pfo_fitted_spans_at(const PfoCodec *codec, const PfoSnapshotHeader *header, int level)
{
	uint64 spans = 0;

	while (--level > 0)
		spans +=
			header->sections[PFO_ITEMS_SECTION(level)].size / pfo_ivf_node_size(codec) +
			1;
	return spans * sizeof(uint32);
}

/* A node's span must be that of its members. False if the pages have been reused. */
static bool
check_span(const PfoIndex *index, const PfoCodec *codec, PfoSnapshot *snapshot, int level,
		   uint64 number, const PfoIvfNode *node)
{
	for (int end = 0; snapshot->header->version > 1 && end <= 1; end++)
	{
		uint64 own_at = pfo_fitted_spans_at(codec, snapshot->header, level) +
						(number + end) * sizeof(uint32);
		uint32 below = node->first + end * node->count;
		uint32 scratch[2];
		const uint32 *own = pfo_snapshot_view(index, snapshot, PFO_SPANS_SECTION, own_at,
											  sizeof(uint32), &scratch[0]);
		const uint32 *wanted = &below;

		if (level > 1)
			wanted = pfo_snapshot_view(
				index, snapshot, PFO_SPANS_SECTION,
				pfo_fitted_spans_at(codec, snapshot->header, level - 1) +
					below * sizeof(uint32),
				sizeof(uint32), &scratch[1]);
		if (!own || !wanted)
			return false;
		if (*own != *wanted)
			pfo_snapshot_corrupt(index, snapshot, PFO_SPANS_SECTION, own_at,
								 "A node's rows are not those of its members.");
	}
	return true;
}

/* The nodes of a level must cover the items and the codes below it, each once. */
static bool
check_level(const PfoIndex *index, const PfoEncoding *encoding, PfoSnapshot *snapshot,
			int level)
{
	const PfoCodec *codec = &encoding->codec;
	const PfoSection *sections = snapshot->header->sections;
	int section = PFO_ITEMS_SECTION(level);
	size_t size = pfo_ivf_node_size(codec);
	uint64 below = sections[PFO_ITEMS_SECTION(level - 1)].size /
				   (level > 1 ? size : encoding->sketch_size);
	PfoSectionReader *reader = pfo_section_reader(index, snapshot, section);
	PfoIvfNode *node = palloc(size);
	bool *covered = pfo_alloc(below + 1);
	bool coded = level > 1 || !pfo_has_no_codes(encoding);
	uint64 members = 0;
	uint64 codes = 0;

	memset(covered, 0, below + 1);
	for (uint64 offset = 0; offset < sections[section].size; offset += size)
	{
		if (!pfo_section_read(reader, node, size))
			return false;
		if (!pfo_ivf_node_valid(codec, node) ||
			(uint64) node->first + node->count > below ||
			memchr(covered + node->first, true, node->count) ||
			(coded && node->codes >= sections[PFO_CODES_SECTION(level - 1)].size))
			pfo_snapshot_corrupt(index, snapshot, section, offset,
								 "A node is malformed.");
		if (!check_span(index, codec, snapshot, level, offset / size, node))
			return false;
		memset(covered + node->first, true, node->count);
		members += node->count;
		if (coded)
			codes += pfo_batch_size(codec->padded, pfo_batch_room((int) node->count));
	}
	if (members != below || codes != sections[PFO_CODES_SECTION(level - 1)].size ||
		(level == 1 && members != snapshot->header->ranked))
		pfo_snapshot_corrupt(index, snapshot, section, 0,
							 "The directory does not lead to every entry.");
	pfree(covered);
	return true;
}

static bool
check(const PfoIndex *index, const PfoEncoding *encoding, PfoSnapshot *snapshot)
{
	int top = (int) snapshot->header->top_level;

	if (encoding->sketch_size == 0 || top == 0 ||
		snapshot->header->sections[PFO_ITEMS_SECTION(top)].size !=
			pfo_ivf_node_size(&encoding->codec))
		pfo_snapshot_corrupt(index, snapshot, PFO_ITEMS_SECTION(top), 0,
							 "The directory has no root.");
	for (int level = 1; level <= top; level++)
		if (!check_level(index, encoding, snapshot, level))
			return false;
	return true;
}

const PfoSnapshotOps pfo_fitted_ops = {.name = "fitted",
									   .begin = pfo_fitted_begin,
									   .add = pfo_fitted_add,
									   .finish = pfo_fitted_finish,
									   .read_sketch = read_sketch,
									   .check = check,
									   .bucket_starts = bucket_starts};
