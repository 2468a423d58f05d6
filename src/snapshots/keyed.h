/*
 * Keyed snapshots hold each entry once, and postings that lead to it from its keys. For
 * dense vectors those are the paper's LSH tables: the slots of the hash trees in key
 * order, behind a Bloom filter. For sparse vectors they are inverted lists, one for each
 * term, from the heaviest posting down.
 */
#ifndef PFO_SNAPSHOTS_KEYED_H
#define PFO_SNAPSHOTS_KEYED_H

#include "core/postings.h"
#include "snapshots/snapshot.h"

/* A term's postings are visited this many at a time, and count as a bucket. */
#define PFO_TERM_BUCKET 64

/* The writing half of pfo_keyed_ops. */
extern void *pfo_keyed_begin(PfoWriter *writer);
extern void pfo_keyed_add(void *state, const PfoEntry *entry, uint32 group);
extern void pfo_keyed_finish(void *state);

/* The key of a dense slot. In key order, a directory comes just before its slots. */
static inline uint64
pfo_slot_key(const PfoLshShape *shape, int table, uint64 address, int level)
{
	int unused = pfo_address_bits(shape) - pfo_level_bits(shape, level);

	return (uint64) table << 56 | address >> unused << unused << 8 | level;
}

static inline PfoPostingShape
pfo_keyed_postings(const PfoEncoding *encoding, const PfoSnapshotHeader *header)
{
	return pfo_posting_shape(header->ranked, encoding->sparse);
}

/* Where a row's sketch lies among the items. False if the pages have been reused. */
extern bool pfo_keyed_extent(const PfoIndex *index, const PfoEncoding *encoding,
							 PfoSnapshot *snapshot, uint32 row, PfoSection *extent);

/* Reads up to PFO_TERM_BUCKET postings. False if the pages have been reused. */
extern bool pfo_keyed_read_postings(const PfoIndex *index, const PfoEncoding *encoding,
									PfoSnapshot *snapshot, uint64 first, int count,
									PfoPosting *out);

#endif
