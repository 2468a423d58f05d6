/*
 * Loads an index's encoding, and makes and checks its entries.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "core/memory.h"
#include "entries/encoding.h"
#include "entries/filter_keys.h"
#include "pages/cache.h"
#include "pages/journal.h"
#include "pages/stream.h"
#include "types/value.h"

/* Up to here, 8 bits cost little room and save many heap reads. */
#define SHORT_VECTOR 128

const PfoFamily *
pfo_family_of(const PfoMeta *meta)
{
	if (pfo_metric_is_of_bits(meta->metric))
		return &pfo_bit_family;
	if (!meta->sparse)
		return meta->metric == PFO_L1 ? &pfo_l1_family : &pfo_dense_family;
	return meta->metric == PFO_COSINE || meta->metric == PFO_IP ? &pfo_sparse_family
																: &pfo_length_family;
}

static void
load_centre(const PfoIndex *index, const PfoStreamInfo *listed, PfoCodec *codec)
{
	const PfoStream *stream = pfo_stream_open(index, listed);

	if (!stream || stream->header_size != codec->padded * sizeof(float))
		pfo_corrupt(index, listed->block_map, "The centre has the wrong size.");
	codec->centre = stream->header;
	codec->centre_norm =
		sqrt(pfo_kernels->exact_dot(codec->centre, codec->centre, codec->padded));
}

static void *
load_encoding(const PfoIndex *index, const PfoMeta *meta, const PfoStreamInfo *centre)
{
	PfoEncoding *encoding = palloc0(sizeof(PfoEncoding));

	encoding->family = pfo_family_of(meta);
	encoding->metric = encoding->codec.metric = meta->metric;
	encoding->sparse = meta->sparse;
	encoding->dims = meta->dims;
	encoding->columns = (int) meta->columns;
	encoding->shape = meta->shape;
	if (meta->dims == 0)
		return encoding;
	pfo_allow_for_single_precision(index->rel, encoding);
	if (encoding->family->prepare)
	{
		encoding->bits = meta->sketch_bits;
		encoding->family->prepare(encoding, meta->seed);
		encoding->scratch = pfo_alloc_aligned(2 * sizeof(float) * encoding->codec.padded);
		if (centre->id != 0)
			load_centre(index, centre, &encoding->codec);
	}
	encoding->hasher =
		pfo_lsh_create(&encoding->shape, encoding->codec.padded, meta->seed);
	return encoding;
}

PfoEncoding *
pfo_encoding(const PfoIndex *index, const PfoMeta *meta)
{
	if (meta->dims == 0)
		return load_encoding(index, meta, &meta->centre);
	return pfo_cache_get(index, meta, &meta->centre, load_encoding);
}

static bool
fits_a_page(int dims, int bits)
{
	return dims <= PFO_MAX_DIMS &&
		   sizeof(PfoEntry) + pfo_sketch_size(pfo_padded(dims), bits) <= PFO_ENTRY_MAX;
}

/* With no rotation to even out the coordinates, 4 bits give poor bounds on L1. */
static int
usual_bits(const PfoMeta *meta, int dims)
{
	return dims <= SHORT_VECTOR || (meta->metric == PFO_L1 && fits_a_page(dims, 8)) ? 8
																					: 4;
}

void
pfo_encoding_set_dims(PfoMeta *meta, int dims)
{
	int bits = meta->sketch_bits ? meta->sketch_bits : usual_bits(meta, dims);

	if (pfo_metric_is_of_bits(meta->metric))
	{
		pfo_require_bit_count(dims);
		bits = 1;
	}
	else if (!meta->sparse && !fits_a_page(dims, bits))
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("an entry of %d dimensions at %d bits does not fit a page", dims,
					   bits),
				bits > 4 ? errhint("Use sketch_bits = 4.")
						 : errhint("Use fewer dimensions."));
	meta->dims = dims;
	meta->sketch_bits = bits;
}

static void
set_dims(PfoMeta *meta, const void *sized)
{
	if (meta->dims != 0)
		return;
	meta->dims = ((const PfoMeta *) sized)->dims;
	meta->sketch_bits = ((const PfoMeta *) sized)->sketch_bits;
}

void
pfo_settle_dims(const PfoIndex *index, PfoMeta *meta, const PfoVector *vector)
{
	if (meta->dims == 0 && vector->dims > 0)
	{
		PfoMeta sized = *meta;

		pfo_encoding_set_dims(&sized, vector->dims);
		pfo_journal_seal(index, meta, set_dims, &sized);
	}
	pfo_match_dims(index, meta->dims, vector);
}

void
pfo_entry_make(const PfoEncoding *encoding, ItemPointer tid, const PfoVector *vector,
			   PfoEntry *entry)
{
	entry->tid = *tid;
	entry->has_keys = false;
	if (!vector || pfo_parts(vector) == 0)
		entry->sketch_size = vector ? PFO_ENTRY_ZERO : PFO_ENTRY_NULL;
	else
		entry->sketch_size = encoding->family->encode(encoding, vector, entry->sketch);
}

/* No part is zero, so all have sketches of one size, and the filter keys stay put. */
bool
pfo_entry_make_next(const PfoEncoding *encoding, const PfoVector *vector, int part,
					PfoEntry *entry)
{
	PfoVector next;

	if (!vector || part >= pfo_parts(vector))
		return false;
	CHECK_FOR_INTERRUPTS();
	next = pfo_part(vector, part);
	encoding->family->encode(encoding, &next, entry->sketch);
	return true;
}

void
pfo_entry_check(const PfoIndex *index, const PfoEncoding *encoding, const PfoEntry *entry,
				BlockNumber block)
{
	if (!entry ||
		(pfo_entry_ranked(entry) &&
		 !encoding->family->valid(encoding, entry->sketch, entry->sketch_size)) ||
		(entry->has_keys && !pfo_entry_keys_valid(entry, encoding->columns)))
		pfo_corrupt(index, block, "An entry is malformed.");
}

void
pfo_match_dims(const PfoIndex *index, int index_dims, const PfoVector *vector)
{
	/* Only an empty array has no size. */
	if (vector->dims != index_dims && vector->dims > 0)
		ereport(
			ERROR, errcode(ERRCODE_DATA_EXCEPTION),
			errmsg("vector has %d dimensions, but index \"%s\" has %d", vector->dims,
				   RelationGetRelationName(index->rel), index_dims),
			pfo_declared_dims(index) > 0
				? 0
				: errhint(
					  "The index took its size from its first vector, even if that is gone. "
					  "For another size, remove the vectors of this one, and then run "
					  "VACUUM (INDEX_CLEANUP on, TRUNCATE on) on the table, or REINDEX."));
}
