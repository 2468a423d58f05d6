/*
 * The postings of inverted lists, packed from the lowest bit of each byte up.
 *
 * A posting names a row in as few bits as the snapshot's size allows. A term's list is in
 * impact order, from the heaviest weight down, so four more bits can say by how much the
 * weight has dropped. Those weights only choose which entries to estimate, and need not
 * be exact.
 */
#ifndef PFO_CORE_POSTINGS_H
#define PFO_CORE_POSTINGS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define PFO_DROP_BITS 4

typedef struct PfoPosting
{
	uint32_t row;
	uint32_t drop; /* one of pfo_weight_drops; 0 if there are no weights */
} PfoPosting;

typedef struct PfoPostingShape
{
	int row_bits;
	int bits;
} PfoPostingShape;

typedef struct PfoPostingPacker
{
	PfoPostingShape shape;
	uint8_t pending; /* the last byte, if it holds any bits */
	int held;
} PfoPostingPacker;

extern const uint16_t pfo_weight_drops[1 << PFO_DROP_BITS];

static inline PfoPostingShape
pfo_posting_shape(uint32_t rows, bool weighted)
{
	int row_bits = rows > 1 ? 32 - __builtin_clz(rows - 1) : 1;

	return (PfoPostingShape){row_bits, row_bits + (weighted ? PFO_DROP_BITS : 0)};
}

static inline uint64_t
pfo_postings_size(PfoPostingShape shape, uint64_t count)
{
	return (count * shape.bits + 7) / 8;
}

/* Gives the bytes that the posting completes, fewer than 8, and returns how many. */
extern size_t pfo_posting_pack(PfoPostingPacker *packer, PfoPosting posting,
							   uint8_t *out);

/* Reads 8 bytes, from the one that holds that bit. */
static inline PfoPosting
pfo_posting_unpack(PfoPostingShape shape, const uint8_t *bytes, size_t bit)
{
	uint64_t word;

	memcpy(&word, bytes + bit / 8, sizeof(word));
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
	word = __builtin_bswap64(word);
#endif
	word = word >> bit % 8 & ((UINT64_C(1) << shape.bits) - 1);
	return (PfoPosting){word & ((UINT64_C(1) << shape.row_bits) - 1),
						word >> shape.row_bits};
}

/* A weight is stored as the 16 bits that follow a float's sign: 256 to an octave. */
static inline uint16_t
pfo_weight_bits(float weight)
{
	uint32_t bits;

	memcpy(&bits, &weight, sizeof(bits));
	return (uint16_t) (bits >> 15);
}

static inline float
pfo_weight_value(uint16_t weight)
{
	uint32_t bits = (uint32_t) weight << 15;
	float value;

	memcpy(&value, &bits, sizeof(value));
	return value;
}

static inline uint16_t
pfo_weight_after(uint16_t weight, uint32_t drop)
{
	return weight > pfo_weight_drops[drop] ? weight - pfo_weight_drops[drop] : 0;
}

/*
 * The largest drop from "from" that does not go below "to". The weight that a reader gets
 * is thus never too low, and the next drop makes up the difference.
 */
extern uint32_t pfo_weight_drop(uint16_t from, uint16_t to);

#endif
