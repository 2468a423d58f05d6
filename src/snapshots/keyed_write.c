/*
 * Writes keyed snapshots, and starts a new one whenever one is full. Sketches go to the
 * stream as they come. Their postings are sorted, and grouped into slots on the way out.
 */
#include "postgres.h"

#include "core/assert.h"
#include "core/bloom.h"
#include "snapshots/columns.h"
#include "snapshots/keyed.h"
#include "snapshots/pair_sort.h"
#include "snapshots/snapshot_writer.h"

typedef struct KeyedWriter KeyedWriter;

/* What differs between LSH tables and inverted lists. */
typedef struct Layout
{
	int posting_bytes; /* about what a posting takes, with its share of the directory */

	/* Puts a row's postings into the sort. */
	void (*add)(KeyedWriter *keyed, uint32 row, const PfoEntry *entry,
				const PfoPostingKey *posting_keys, int count);
	/* Writes all postings from the sort, and spools their slots. */
	void (*write)(KeyedWriter *keyed);
} Layout;

struct KeyedWriter
{
	PfoWriter *owner;
	const Layout *layout;
	PfoSnapshotWriter *writer; /* NULL between snapshots */
	uint64 bytes;			   /* about what it will take */
	PfoPairSort *sort;		   /* of the postings */
	uint32 rows;
	PfoExtents last_extents;
	PfoSpool *extents;
	PfoPostingPacker packer;
	uint64 postings; /* written so far */
	uint64 slots;
	PfoSpool *directory;
	PfoSpool *fences;
};

static void
begin_snapshot(KeyedWriter *keyed)
{
	PfoSnapshotWriter *writer = pfo_snapshot_begin(keyed->owner);

	*keyed = (KeyedWriter){keyed->owner, keyed->layout, writer};
	keyed->sort = pfo_pair_sort_begin(writer->memory / 8 * 7);
	keyed->directory = pfo_spool_create(writer->memory / 16);
	keyed->fences = pfo_spool_create(writer->memory / 32);
	keyed->extents = pfo_spool_create(writer->memory / 32);
	pfo_snapshot_open_section(writer, PFO_ITEMS_SECTION(0));
}

static void
spool_extents(KeyedWriter *keyed)
{
	PfoExtents *last = &keyed->last_extents;

	pfo_spool_write(keyed->extents, last, sizeof(PfoExtents));
	*last = (PfoExtents){last->start + last->ends[PFO_EXTENTS_STEP - 1]};
}

static void
add_extent(KeyedWriter *keyed, uint32 row, uint16 size)
{
	uint16 *ends = keyed->last_extents.ends;
	uint32 place = row % PFO_EXTENTS_STEP;

	if (place == 0 && row > 0)
		spool_extents(keyed);
	ends[place] = (place > 0 ? ends[place - 1] : 0) + size;
}

static void
add_ranked(KeyedWriter *keyed, const PfoEntry *entry)
{
	PfoSnapshotWriter *writer = keyed->writer;
	const PfoEncoding *encoding = keyed->owner->encoding;
	uint32 row = keyed->rows++;
	PfoPostingKey posting_keys[PFO_MAX_TABLES];
	int count = encoding->family->posting_keys(encoding, entry, posting_keys);

	PFO_ASSERT(count <= encoding->shape.tables);
	keyed->bytes += (uint64) count * keyed->layout->posting_bytes;
	pfo_stream_write(writer->stream, entry->sketch, entry->sketch_size);
	keyed->layout->add(keyed, row, entry, posting_keys, count);
}

static void
write_slot(KeyedWriter *keyed, uint64 key, uint64 first_weight)
{
	PfoSlot slot = {key, first_weight << PFO_WEIGHT_SHIFT | keyed->postings};

	PFO_ASSERT(keyed->postings <= PFO_BELOW_WEIGHT);
	if (keyed->slots++ % PFO_FENCE_STEP == 0)
		pfo_spool_write(keyed->fences, &key, sizeof(key));
	pfo_spool_write(keyed->directory, &slot, sizeof(slot));
}

static void
write_posting(KeyedWriter *keyed, PfoPosting posting)
{
	uint8 bytes[sizeof(uint64)];

	pfo_stream_write(keyed->writer->stream, bytes,
					 pfo_posting_pack(&keyed->packer, posting, bytes));
	keyed->postings++;
}

/* Sorts by term, and then by falling weight. Sparse sketches differ in size. */
static void
add_to_terms(KeyedWriter *keyed, uint32 row, const PfoEntry *entry,
			 const PfoPostingKey *posting_keys, int count)
{
	add_extent(keyed, row, entry->sketch_size);
	for (int i = 0; i < count; i++)
	{
		uint64 order = (uint64) posting_keys[i].term << 16 |
					   (0xffff - pfo_weight_bits(posting_keys[i].weight));

		pfo_pair_sort_put(keyed->sort, (PfoPair){order, row});
	}
}

static void
write_terms(KeyedWriter *keyed)
{
	uint64 term = PG_UINT64_MAX;
	uint64 length = 0;
	uint16 reached = 0; /* the weight that a reader has by now */
	PfoPair sorted;

	spool_extents(keyed);
	while (pfo_pair_sort_next(keyed->sort, &sorted))
	{
		uint16 weight = 0xffff - (sorted.order & 0xffff);
		PfoPosting posting = {(uint32) sorted.value};

		if (sorted.order >> 16 != term)
		{
			term = sorted.order >> 16;
			length = 0;
			reached = weight;
			write_slot(keyed, term, weight);
		}
		keyed->writer->header.buckets += length++ % PFO_TERM_BUCKET == 0;
		posting.drop = pfo_weight_drop(reached, weight);
		reached = pfo_weight_after(reached, posting.drop);
		write_posting(keyed, posting);
	}
}

static const Layout inverted_lists = {4, add_to_terms, write_terms};

/* Sorts by table, and then by address. */
static void
add_to_trees(KeyedWriter *keyed, uint32 row, const PfoEntry *entry,
			 const PfoPostingKey *posting_keys, int count)
{
	for (int i = 0; i < count; i++)
	{
		uint64 order = (uint64) posting_keys[i].table << 48 | posting_keys[i].address;

		pfo_pair_sort_put(keyed->sort, (PfoPair){order, row});
	}
}

static uint64
key_at(const PfoLshShape *shape, uint64 order, int level)
{
	return pfo_slot_key(shape, (int) (order >> 48), order & PFO_BELOW_WEIGHT, level);
}

/*
 * Lays out what the adaptive hash trees would be. A slot is a directory if more
 * than t postings share it, which a window of t + 1 of them shows.
 */
static void
write_trees(KeyedWriter *keyed)
{
	const PfoLshShape *shape = &keyed->writer->encoding->shape;
	uint64 size = shape->bucket_size + 1;
	PfoPair *window = palloc(size * sizeof(PfoPair));
	uint64 read = 0;
	uint64 previous = 0;
	int previous_level = -1;

	for (uint64 done = 0;; done++)
	{
		PfoPair own;
		int level = 0;

		while (read < done + size &&
			   pfo_pair_sort_next(keyed->sort, &window[read % size]))
			read++;
		if (done == read)
			break;
		own = window[done % size];

		/* Skip the slots that it shares with the posting before it: those are written. */
		while (level <= previous_level &&
			   key_at(shape, own.order, level) == key_at(shape, previous, level))
			level++;
		for (bool placed = previous_level >= 0 && level > previous_level; !placed;
			 level++)
		{
			uint64 key = key_at(shape, own.order, level);

			write_slot(keyed, key, 0);
			placed = read < done + size ||
					 pfo_level_bits(shape, level) == pfo_address_bits(shape) ||
					 key_at(shape, window[(read - 1) % size].order, level) != key;
			previous_level = level;
			keyed->writer->header.buckets += placed;
		}
		previous = own.order;
		write_posting(keyed, (PfoPosting){(uint32) own.value});
	}
	pfree(window);
}

static const Layout lsh_tables = {16, add_to_trees, write_trees};

/* A filter larger than memory is made in slices, with a pass over the slots for each. */
static void
write_bloom(KeyedWriter *keyed)
{
	PfoSnapshotWriter *writer = keyed->writer;
	uint32 blocks = pfo_bloom_blocks(keyed->slots);
	uint32 slice = Min(blocks, writer->memory / 2 / PFO_BLOOM_BLOCK_BYTES);
	uint8 *bits = pfo_alloc((size_t) slice * PFO_BLOOM_BLOCK_BYTES);

	pfo_snapshot_open_section(writer, PFO_BLOOM_SECTION);
	for (uint32 first = 0; first < blocks; first += slice)
	{
		size_t size = (size_t) Min(slice, blocks - first) * PFO_BLOOM_BLOCK_BYTES;
		PfoSlot slot;

		memset(bits, 0, size);
		pfo_spool_seek(keyed->directory, 0);
		for (uint64 i = 0; pfo_spool_read(keyed->directory, &slot, sizeof(slot)) > 0; i++)
		{
			uint32 block = pfo_bloom_block(slot.key, blocks);

			if (i % 4096 == 0)
				pfo_poll();
			if (block >= first && block - first < slice)
				pfo_bloom_add(bits + (size_t) (block - first) * PFO_BLOOM_BLOCK_BYTES,
							  slot.key);
		}
		pfo_stream_write(writer->stream, bits, size);
	}
	pfo_snapshot_close_section(writer, PFO_BLOOM_SECTION);
	pfree(bits);
}

static void
finish_snapshot(KeyedWriter *keyed)
{
	PfoSnapshotWriter *writer = keyed->writer;

	PFO_ASSERT(keyed->rows == writer->header.ranked);
	/* The index may have got its size since the snapshot was begun. */
	writer->encoding = keyed->owner->encoding;
	pfo_snapshot_close_section(writer, PFO_ITEMS_SECTION(0));
	pfo_snapshot_open_section(writer, PFO_POSTINGS_SECTION);
	keyed->packer.shape = pfo_keyed_postings(writer->encoding, &writer->header);
	keyed->layout->write(keyed);
	pfo_stream_write(writer->stream, &keyed->packer.pending, keyed->packer.held > 0);
	pfo_snapshot_close_section(writer, PFO_POSTINGS_SECTION);
	pfo_pair_sort_end(keyed->sort);

	write_slot(keyed, PG_UINT64_MAX, 0);
	write_bloom(keyed);
	pfo_snapshot_spooled_section(writer, PFO_EXTENTS_SECTION, keyed->extents);
	pfo_snapshot_spooled_section(writer, PFO_DIRECTORY_SECTION, keyed->directory);
	pfo_snapshot_spooled_section(writer, PFO_FENCES_SECTION, keyed->fences);
	pfo_columns_write(writer);
	pfo_snapshot_finish(writer);
	keyed->writer = NULL;
}

void *
pfo_keyed_begin(PfoWriter *writer)
{
	KeyedWriter *keyed = palloc0(sizeof(KeyedWriter));

	keyed->owner = writer;
	keyed->layout = writer->encoding->sparse ? &inverted_lists : &lsh_tables;
	return keyed;
}

void
pfo_keyed_add(void *state, const PfoEntry *entry, uint32 group)
{
	KeyedWriter *keyed = state;

	if (!keyed->writer)
		begin_snapshot(keyed);
	pfo_snapshot_add_row(keyed->writer, entry, entry->sketch_size);
	keyed->bytes += pfo_entry_size(entry);
	if (pfo_entry_ranked(entry))
		add_ranked(keyed, entry);
	if (!keyed->owner->never_split &&
		keyed->bytes >= PFO_KEYED_BYTES(keyed->owner->memory))
		finish_snapshot(keyed);
}

void
pfo_keyed_finish(void *state)
{
	KeyedWriter *keyed = state;

	if (keyed->writer)
		finish_snapshot(keyed);
}
