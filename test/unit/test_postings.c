/*
 * Packed postings, and the weights that their drops lead to.
 */
#include "check.h"
#include "core/postings.h"

static void
check_packing(uint32_t rows, bool weighted, int count)
{
	PfoPostingPacker packer = {pfo_posting_shape(rows, weighted), 0, 0};
	PfoPosting *postings = ARRAY(PfoPosting, count);
	uint8_t *bytes = ARRAY(uint8_t, pfo_postings_size(packer.shape, count) + 7);
	size_t size = 0;

	describe("%u rows, weighted %d, %d postings", rows, weighted, count);
	for (int i = 0; i < count; i++)
	{
		postings[i].row = i % 3 ? pfo_random_below(&generator, rows) : rows - 1;
		postings[i].drop = weighted ? random_between(0, 15) : 0;
		size += pfo_posting_pack(&packer, postings[i], bytes + size);
	}
	bytes[size] = packer.pending;
	CHECK_EQUAL(size + (packer.held > 0), pfo_postings_size(packer.shape, count));
	for (int i = 0; i < count; i++)
	{
		PfoPosting read =
			pfo_posting_unpack(packer.shape, bytes, (size_t) i * packer.shape.bits);

		CHECK_SAME_BITS(&read, &postings[i], 1);
	}
}

TEST(postings_of_every_width_come_back)
{
	for (int bits = 0; bits < 32; bits++)
		for (uint32_t more = 0; more < 4; more++)
			check_packing((1U << bits) + more / 2, more % 2, random_between(1, 70));
	check_packing(UINT32_MAX, true, 64);
	CHECK_EQUAL(pfo_posting_shape(1024, false).bits, 10);
	CHECK_EQUAL(pfo_posting_shape(1025, true).bits, 15);
}

TEST(drops_follow_a_falling_weight)
{
	for (int steepest = 1; steepest <= 512; steepest *= 2)
	{
		uint16_t reached = pfo_weight_bits(1000);

		for (int weight = reached; weight > 0; weight -= random_between(0, steepest))
		{
			reached = pfo_weight_after(reached, pfo_weight_drop(reached, weight));
			CHECK_RANGE(reached, weight, weight + steepest - 1);
		}
	}
	CHECK_EQUAL(pfo_weight_after(100, 15), 0);
	CHECK_NEAR(pfo_weight_value(pfo_weight_bits(0.7F)), 0.7, 0.7 / 256);
}
