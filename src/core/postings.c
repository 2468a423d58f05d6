/*
 * Writing postings.
 */
#include "core/postings.h"

#include "core/assert.h"

/*
 * Part of the stored format. In a long list the weight drops by one step or none from one
 * posting to the next, and in a short one by octaves, which are 256 steps.
 */
const uint16_t pfo_weight_drops[1 << PFO_DROP_BITS] = {
	0, 1, 2, 4, 8, 14, 24, 40, 64, 100, 160, 256, 420, 800, 1600, 4096};

size_t
pfo_posting_pack(PfoPostingPacker *packer, PfoPosting posting, uint8_t *out)
{
	uint64_t word = (uint64_t) posting.drop << packer->shape.row_bits | posting.row;
	size_t size = 0;

	PFO_ASSERT((uint64_t) posting.row >> packer->shape.row_bits == 0);
	PFO_ASSERT(word >> packer->shape.bits == 0 && packer->held < 8);
	word = word << packer->held | packer->pending;
	for (packer->held += packer->shape.bits; packer->held >= 8; packer->held -= 8)
	{
		out[size++] = (uint8_t) word;
		word >>= 8;
	}
	packer->pending = (uint8_t) word;
	return size;
}

uint32_t
pfo_weight_drop(uint16_t from, uint16_t to)
{
	uint32_t drop = 0;

	while (drop + 1 < 1 << PFO_DROP_BITS && pfo_weight_drops[drop + 1] <= from - to)
		drop++;
	return drop;
}
