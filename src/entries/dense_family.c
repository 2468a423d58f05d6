/*
 * The encoding of dense vectors, on top of the core.
 */
#include "postgres.h"

#include "core/assert.h"
#include "entries/encoding.h"

static void
dense_prepare(PfoEncoding *encoding, uint64 seed)
{
	int padded = pfo_padded(encoding->dims);

	encoding->codec =
		(PfoCodec){encoding->metric, padded, pfo_rotation_create(padded, seed)};
	encoding->sketch_size = pfo_sketch_size(padded, encoding->bits);
}

static size_t
dense_encode(const PfoEncoding *encoding, const PfoVector *vector, void *sketch)
{
	const PfoCodec *codec = &encoding->codec;
	bool unit = codec->metric == PFO_COSINE;

	PFO_ASSERT(vector->dims == encoding->dims);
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
dense_posting_keys(const PfoEncoding *encoding, const PfoEntry *entry,
				   PfoPostingKey *posting_keys)
{
	const PfoCodec *codec = &encoding->codec;
	const void *sketch = entry->sketch;
	PfoFrame frame = pfo_usual_frame(codec);

	PFO_ASSERT(entry->sketch_size == encoding->sketch_size);
	pfo_sketch_decode(codec, sketch, encoding->bits, frame,
					  1 / (pfo_sketch_norm_bound(codec, sketch, frame) + PFO_TINY), NULL,
					  encoding->scratch);
	for (int table = 0; table < encoding->shape.tables; table++)
		posting_keys[table] = (PfoPostingKey){
			table, pfo_lsh_address(encoding->hasher, table, encoding->scratch), 0, 0};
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

const PfoFamily pfo_dense_family = {.prepare = dense_prepare,
									.encode = dense_encode,
									.valid = dense_valid,
									.posting_keys = dense_posting_keys,
									.query = dense_query,
									.query_like = dense_query_like,
									.key = dense_key,
									.estimate = dense_estimate};
