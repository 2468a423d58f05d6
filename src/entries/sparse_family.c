/*
 * The encodings of sparse vectors, on top of the core.
 */
#include "postgres.h"

#include "core/sparse_lengths.h"
#include "entries/encoding.h"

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
static PfoPostingKey
posting_key_of(const PfoEncoding *encoding, PfoTerm term)
{
	return (PfoPostingKey){0, pfo_lsh_term_address(encoding->hasher, term.term),
						   term.term, term.weight};
}

static int
sparse_posting_keys(const PfoEncoding *encoding, const PfoEntry *entry,
					PfoPostingKey *posting_keys)
{
	int count = Min(pfo_sparse_count(entry->sketch_size), encoding->shape.tables);

	for (int i = 0; i < count; i++)
		posting_keys[i] =
			posting_key_of(encoding, pfo_sparse_term((const void *) entry->sketch, i));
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

const PfoFamily pfo_sparse_family = {.encode = sparse_encode,
									 .valid = sparse_valid,
									 .posting_keys = sparse_posting_keys,
									 .query = sparse_query,
									 .query_like = sparse_query_like,
									 .key = sparse_key,
									 .estimate = sparse_estimate};

static size_t
length_encode(const PfoEncoding *encoding, const PfoVector *vector, void *sketch)
{
	return pfo_length_sketch(vector, encoding->metric, sketch);
}

static bool
length_valid(const PfoEncoding *encoding, const void *sketch, size_t size)
{
	return encoding->dims > 0 && pfo_length_sketch_valid(sketch, size);
}

static int
length_posting_keys(const PfoEncoding *encoding, const PfoEntry *entry,
					PfoPostingKey *posting_keys)
{
	PfoTerm terms[PFO_MAX_TABLES];
	int count = pfo_length_terms(entry->sketch, entry->sketch_size,
								 encoding->shape.tables, terms);

	for (int i = 0; i < count; i++)
		posting_keys[i] = posting_key_of(encoding, terms[i]);
	return count;
}

static bool
length_query(const PfoEncoding *encoding, const PfoVector *vector, PfoAnyQuery *query)
{
	pfo_length_query_from_vector(&query->sparse, encoding->metric, vector);
	return true;
}

static void
length_query_like(const PfoEncoding *encoding, const PfoEntry *entry, PfoAnyQuery *query)
{
	pfo_length_query_from_sketch(&query->sparse, encoding->metric, entry->sketch,
								 entry->sketch_size);
}

static double
length_key(const PfoAnyQuery *query, double distance)
{
	return pfo_length_query_key(&query->sparse, distance);
}

static PfoEstimate
length_estimate(const PfoEncoding *encoding, PfoAnyQuery *query, const void *sketch,
				size_t size, double deviations)
{
	return pfo_length_query_estimate(&query->sparse, sketch, size, deviations);
}

static double
length_unshared_key(const PfoAnyQuery *query, float shortness)
{
	return pfo_length_query_floor(&query->sparse, shortness);
}

const PfoFamily pfo_length_family = {.encode = length_encode,
									 .valid = length_valid,
									 .posting_keys = length_posting_keys,
									 .query = length_query,
									 .query_like = length_query_like,
									 .key = length_key,
									 .estimate = length_estimate,
									 .unshared_key = length_unshared_key};
