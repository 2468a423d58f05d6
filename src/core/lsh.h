/*
 * The paper's LSH by random hyperplanes, and the addresses in the hash trees that its
 * keys lead to.
 *
 * In each of L tables a vector has a key of M hyperplane bits. C more hyperplanes,
 * applied to those bits, give its partition. Its address is the partition followed by the
 * key, C + M bits in all. The first C + m bits of an address name a tree, and each level
 * of the tree uses log2(l) more.
 */
#ifndef PFO_CORE_LSH_H
#define PFO_CORE_LSH_H

#include <stdint.h>

#define PFO_MAX_TABLES 128
#define PFO_MAX_PARTITION_BITS 8
#define PFO_MAX_TREE_BITS 8
#define PFO_MAX_KEY_BITS 32
#define PFO_MAX_ADDRESS_BITS (PFO_MAX_PARTITION_BITS + PFO_MAX_KEY_BITS)

/* Stored in the metapage. key_bits is more than tree_bits. */
typedef struct PfoLshShape
{
	uint16_t tables;		 /* L */
	uint16_t partition_bits; /* C, from 0 */
	uint16_t tree_bits;		 /* m, from 0 */
	uint16_t bucket_size;	 /* t, from 1 to 1024 */
	uint16_t fanout_bits;	 /* log2(l), from 1 to 10 */
	uint16_t key_bits;		 /* M */
} PfoLshShape;

static inline int
pfo_address_bits(const PfoLshShape *shape)
{
	return shape->partition_bits + shape->key_bits;
}

/* How many leading bits of an address name a slot at a level; the root's is 0. */
static inline int
pfo_level_bits(const PfoLshShape *shape, int level)
{
	int bits =
		shape->partition_bits + shape->tree_bits + (level + 1) * shape->fanout_bits;

	return bits < pfo_address_bits(shape) ? bits : pfo_address_bits(shape);
}

/* The hyperplanes of one index: a single allocation, derived from the seed. */
typedef struct PfoLshHasher PfoLshHasher;

/* padded is 0 for sparse vectors, which use pfo_lsh_term_address() alone. */
extern PfoLshHasher *pfo_lsh_create(const PfoLshShape *shape, int padded, uint64_t seed);

/* The address of a rotated, centred vector in one table. */
extern uint64_t pfo_lsh_address(const PfoLshHasher *hasher, int table, const float *x);

/*
 * The same for multi-probe, with the cost of flipping each bit: costs[0] is for the
 * highest bit of the address. Costs compare across tables. The key distance of another
 * address is the sum of the costs of the bits in which it differs.
 */
extern uint64_t pfo_lsh_address_costs(const PfoLshHasher *hasher, int table,
									  const float *x, float *costs);

/* The address of a sparse vector's term in the hash trees. */
extern uint64_t pfo_lsh_term_address(const PfoLshHasher *hasher, uint32_t coordinate);

#endif
