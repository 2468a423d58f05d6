/*
 * This folder turns a row into an entry, which is all that the index holds of it, and a
 * query's conditions into a filter on entries.
 *
 *   encoding, *_family    a vector's sketch, and comparing a query with it
 *   centre                the point that dense sketches are relative to
 *   columns, *_keys       the filter keys that stand for the other columns' values
 *   conditions, filter    conditions on those keys
 *
 * This header has the interface to the vectors. Each family of vectors and metrics
 * implements it, and an encoding is a family with one index's parameters.
 */
#ifndef PFO_ENTRIES_ENCODING_H
#define PFO_ENTRIES_ENCODING_H

#include "core/bits.h"
#include "pages/page.h"

typedef struct PfoEncoding PfoEncoding;

/*
 * A prepared query. Every kind but the sparse one begins with a dense query, with which a
 * search ranks centroids.
 */
typedef union PfoAnyQuery
{
	PfoQuery dense;
	PfoSparseQuery sparse;
	PfoBitQuery bits;
} PfoAnyQuery;

/*
 * The key of one of an entry's postings: in an LSH table, or under a term. It has up to
 * L.
 */
typedef struct PfoPostingKey
{
	int table;
	uint64 address;
	uint32 term;  /* sparse only */
	float weight; /* sparse only */
} PfoPostingKey;

typedef struct PfoFamily
{
	/*
	 * Sets the codec and the sketch size, once the dimensions are known. NULL if sparse.
	 */
	void (*prepare)(PfoEncoding *encoding, uint64 seed);

	/* Returns the sketch's size, or PFO_ENTRY_ZERO. */
	size_t (*encode)(const PfoEncoding *encoding, const PfoVector *vector, void *sketch);
	bool (*valid)(const PfoEncoding *encoding, const void *sketch, size_t size);
	/*
	 * Lists the keys of an entry's postings, the heaviest first, and returns how many.
	 * NULL for a family that is never keyed.
	 */
	int (*posting_keys)(const PfoEncoding *encoding, const PfoEntry *entry,
						PfoPostingKey *posting_keys);

	/* Prepares a query. False if all vectors are equally far from this one. */
	bool (*query)(const PfoEncoding *encoding, const PfoVector *vector,
				  PfoAnyQuery *query);

	/* Prepares a query from a stored entry, for calibration. */
	void (*query_like)(const PfoEncoding *encoding, const PfoEntry *entry,
					   PfoAnyQuery *query);

	/* The key that goes with a distance as the SQL operator gives it. */
	double (*key)(const PfoAnyQuery *query, double distance);
	PfoEstimate (*estimate)(const PfoEncoding *encoding, PfoAnyQuery *query,
							const void *sketch, size_t size, double deviations);

	/* Bounds the rows that share no term with the query: see core/sparse_lengths.h. */
	double (*unshared_key)(const PfoAnyQuery *query, float shortness);

	/*
	 * For a family whose keys 1-bit codes cannot bound: bounds those of sketches that
	 * follow one another, PFO_BATCH_MAX at most. False if one of them is not valid.
	 */
	bool (*bounds)(const PfoEncoding *encoding, PfoAnyQuery *query, const char *sketches,
				   int count, double *bounds);
} PfoFamily;

extern const PfoFamily pfo_dense_family;
extern const PfoFamily pfo_sparse_family; /* cosine and inner product */
extern const PfoFamily pfo_length_family; /* the other metrics of sparse vectors */
extern const PfoFamily pfo_l1_family;	  /* dense */
extern const PfoFamily pfo_bit_family;

extern const PfoFamily *pfo_family_of(const PfoMeta *meta);

/* On pgvector's types, swaps the family for one that allows for float arithmetic. */
extern void pfo_allow_for_single_precision(Relation index, PfoEncoding *encoding);

struct PfoEncoding
{
	const PfoFamily *family;
	PfoMetric metric;
	bool sparse;
	int dims;
	int columns; /* filter columns */
	PfoLshShape shape;
	const PfoLshHasher *hasher;

	/* Dense only. */
	PfoCodec codec;
	int bits;
	size_t sketch_size;
	float *scratch; /* 2 * padded */

	/* The journal's pages up to this one have passed their checksums in this process. */
	uint64 verified_page;
	/* The journal position at which this process next tries to choose a centre. */
	uint64 centre_due;
};

/*
 * Whether buckets are bounded from their sketches, and hold no 1-bit codes. Such an index
 * has no forest either, since a forest is made of codes.
 */
static inline bool
pfo_has_no_codes(const PfoEncoding *encoding)
{
	return encoding->family->bounds != NULL;
}

static inline bool
pfo_takes_centre(const PfoMeta *meta)
{
	return !meta->sparse && !pfo_metric_is_of_bits(meta->metric);
}

/*
 * The encoding as of a copy of the metapage, valid until the current memory
 * context is reset. While the index has no size, it finds no sketch valid.
 */
extern PfoEncoding *pfo_encoding(const PfoIndex *index, const PfoMeta *meta);

/* The size that the indexed column declares. If it is not above 0, there is none. */
static inline int
pfo_declared_dims(const PfoIndex *index)
{
	return TupleDescAttr(RelationGetDescr(index->rel), 0)->atttypmod;
}

/* Sets the size, and the bits that go with it, unless an entry would not fit a page. */
extern void pfo_encoding_set_dims(PfoMeta *meta, int dims);

/* Gives an index with no size yet the size of a vector, or checks that they agree. */
extern void pfo_settle_dims(const PfoIndex *index, PfoMeta *meta,
							const PfoVector *vector);

/*
 * Makes the entry of a vector's first part, with no filter keys yet. The vector is NULL
 * for an SQL NULL.
 */
extern void pfo_entry_make(const PfoEncoding *encoding, ItemPointer tid,
						   const PfoVector *vector, PfoEntry *entry);

/* Turns that entry into the one of a further part. False if there is no such part. */
extern bool pfo_entry_make_next(const PfoEncoding *encoding, const PfoVector *vector,
								int part, PfoEntry *entry);

/* Raises an error unless the entry's TID and sketch are safe to use. */
extern void pfo_entry_check(const PfoIndex *index, const PfoEncoding *encoding,
							const PfoEntry *entry, BlockNumber block);

/* Raises an error if a vector has another size than the index. */
extern void pfo_match_dims(const PfoIndex *index, int index_dims,
						   const PfoVector *vector);

#endif
