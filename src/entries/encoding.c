/*
 * The dense and the sparse encoding, on top of the core.
 */
#include "postgres.h"

#include <math.h>

#include "core/memory.h"
#include "entries/encoding.h"
#include "entries/filter_keys.h"
#include "pages/cache.h"
#include "pages/journal.h"
#include "pages/stream.h"

/* Up to here, 8 bits cost little room and save many heap reads. */
#define SHORT_VECTOR 128

static size_t
dense_encode(const PfoEncoding *encoding, const PfoVector *vector, void *sketch)
{
	const PfoCodec *codec = &encoding->codec;
	bool unit = codec->metric == PFO_COSINE;

	if (pfo_make_point(codec, vector, unit, encoding->scratch) == 0 && unit)
		return PFO_ENTRY_ZERO;
	pfo_sketch_point(codec, encoding->scratch, encoding->bits,
					 encoding->scratch + codec->padded, sketch);
	return encoding->sketch_size;
}

static bool
dense_valid(const PfoEncoding *encoding, const void *sketch, size_t size)
{
	return size == encoding->sketch_size && pfo_sketch_valid(&encoding->codec, sketch);
}

static int
dense_file(const PfoEncoding *encoding, const PfoEntry *entry, PfoFiling *filings)
{
	const PfoCodec *codec = &encoding->codec;
	const void *sketch = entry->sketch;
	PfoFrame frame = pfo_usual_frame(codec);

	pfo_sketch_decode(codec, sketch, encoding->bits, frame,
					  1 / (pfo_sketch_reach(codec, sketch, frame) + PFO_TINY), NULL,
					  encoding->scratch);
	for (int table = 0; table < encoding->shape.tables; table++)
		filings[table] = (PfoFiling){
			table, pfo_address(encoding->hasher, table, encoding->scratch), 0, 0};
	return encoding->shape.tables;
}

static bool
dense_query(const PfoEncoding *encoding, const PfoVector *vector, PfoAnyQuery *query)
{
	pfo_query_from_vector(&query->dense, &encoding->codec, vector);
	return query->dense.length > 0 || encoding->metric == PFO_L2;
}

static void
dense_query_like(const PfoEncoding *encoding, const PfoEntry *entry, PfoAnyQuery *query)
{
	pfo_query_from_sketch(&query->dense, &encoding->codec, (const void *) entry->sketch,
						  encoding->bits);
}

static double
dense_key(const PfoAnyQuery *query, double distance)
{
	return pfo_query_key(&query->dense, distance);
}

static PfoEstimate
dense_estimate(const PfoEncoding *encoding, PfoAnyQuery *query, const void *sketch,
			   size_t size, double deviations)
{
	return pfo_query_estimate(&query->dense, sketch, encoding->bits, deviations);
}

static const PfoFamily dense_family = {dense_encode,  dense_valid,		dense_file,
									   dense_query,	  dense_query_like, dense_key,
									   dense_estimate};

static size_t
sparse_encode(const PfoEncoding *encoding, const PfoVector *vector, void *sketch)
{
	size_t size = pfo_sparse_sketch(vector, encoding->metric, sketch);

	return size > 0 ? size : PFO_ENTRY_ZERO;
}

static bool
sparse_valid(const PfoEncoding *encoding, const void *sketch, size_t size)
{
	return encoding->dims > 0 && pfo_sparse_sketch_valid(size);
}

/* All terms share one table, so that a query looks up each of its own once. */
static int
sparse_file(const PfoEncoding *encoding, const PfoEntry *entry, PfoFiling *filings)
{
	int count = Min(pfo_sparse_count(entry->sketch_size), encoding->shape.tables);

	for (int i = 0; i < count; i++)
	{
		PfoTerm term = pfo_sparse_term((const void *) entry->sketch, i);

		filings[i] = (PfoFiling){0, pfo_coordinate_address(encoding->hasher, term.term),
								 term.term, term.weight};
	}
	return count;
}

static bool
sparse_query(const PfoEncoding *encoding, const PfoVector *vector, PfoAnyQuery *query)
{
	pfo_sparse_query_from_vector(&query->sparse, encoding->metric, vector);
	return query->sparse.count > 0;
}

static void
sparse_query_like(const PfoEncoding *encoding, const PfoEntry *entry, PfoAnyQuery *query)
{
	pfo_sparse_query_from_sketch(&query->sparse, encoding->metric,
								 (const void *) entry->sketch, entry->sketch_size);
}

static double
sparse_key(const PfoAnyQuery *query, double distance)
{
	return pfo_sparse_query_key(&query->sparse, distance);
}

static PfoEstimate
sparse_estimate(const PfoEncoding *encoding, PfoAnyQuery *query, const void *sketch,
				size_t size, double deviations)
{
	return pfo_sparse_query_estimate(&query->sparse, sketch, size, deviations);
}

static const PfoFamily sparse_family = {sparse_encode,	sparse_valid,	   sparse_file,
										sparse_query,	sparse_query_like, sparse_key,
										sparse_estimate};

static void
load_centre(const PfoIndex *index, const PfoListed *listed, PfoCodec *codec)
{
	const PfoStream *stream = pfo_stream_open(index, listed);

	if (!stream || stream->header_size != codec->padded * sizeof(float))
		pfo_corrupt(index, listed->manifest, "The centre has the wrong size.");
	codec->centre = stream->header;
	codec->centre_norm =
		sqrt(pfo_kernels->exact_dot(codec->centre, codec->centre, codec->padded));
}

static void *
load_encoding(const PfoIndex *index, const PfoMeta *meta, const PfoListed *centre)
{
	PfoEncoding *encoding = palloc0(sizeof(PfoEncoding));
	int padded = meta->sparse ? 0 : pfo_padded(meta->dims);

	encoding->family = meta->sparse ? &sparse_family : &dense_family;
	encoding->metric = encoding->codec.metric = meta->metric;
	encoding->sparse = meta->sparse;
	encoding->dims = meta->dims;
	encoding->columns = (int) meta->columns;
	encoding->shape = meta->shape;
	if (meta->dims > 0)
		encoding->hasher = pfo_hasher_create(&encoding->shape, padded, meta->seed);
	if (padded > 0)
	{
		encoding->codec.padded = padded;
		encoding->codec.rotation = pfo_rotation_create(padded, meta->seed);
		encoding->bits = meta->sketch_bits;
		encoding->sketch_size = pfo_sketch_size(padded, encoding->bits);
		encoding->scratch = pfo_alloc_aligned(2 * sizeof(float) * padded);
		if (centre->id != 0)
			load_centre(index, centre, &encoding->codec);
	}
	return encoding;
}

PfoEncoding *
pfo_encoding(const PfoIndex *index, const PfoMeta *meta)
{
	if (meta->dims == 0)
		return load_encoding(index, meta, &meta->centre);
	return pfo_cache_get(index, meta, &meta->centre, load_encoding);
}

void
pfo_encoding_set_dims(PfoMeta *meta, int dims)
{
	int bits = meta->sketch_bits ? meta->sketch_bits : dims <= SHORT_VECTOR ? 8 : 4;

	if (!meta->sparse &&
		(dims > PFO_MAX_DIMS ||
		 sizeof(PfoEntry) + pfo_sketch_size(pfo_padded(dims), bits) > PFO_ENTRY_MAX))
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
	if (meta->dims == 0)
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
	entry->sketch_size = vector
							 ? encoding->family->encode(encoding, vector, entry->sketch)
							 : PFO_ENTRY_NULL;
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
	if (vector->dims != index_dims)
		ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
				errmsg("vector has %d dimensions, but index \"%s\" has %d", vector->dims,
					   RelationGetRelationName(index->rel), index_dims));
}
