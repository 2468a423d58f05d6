/*
 * addresses VECTORS DIMENSIONS OUTPUT
 *
 * Hashes centred float32 vectors with the rotation and hyperplanes of an index
 * that has the default seed. Writes a 64-bit address for each vector and table.
 */
#include <stdio.h>
#include <string.h>

#include "core/memory.h"
#include "core/rotation.h"
#include "program.h"

#define SEED 1

int
main(int argc, char **argv)
{
	if (argc != 4)
		fail("usage: addresses VECTORS DIMENSIONS OUTPUT");

	size_t dims = (size_t) parse_count(argv[2]);
	int padded = pfo_padded((int) dims);
	size_t count;
	const float *vectors = read_records(argv[1], dims * sizeof(float), &count);
	const PfoRotation *rotation = pfo_rotation_create(padded, SEED);
	const PfoLshHasher *hasher = pfo_lsh_create(&PAPER_SHAPE, padded, SEED);
	float *point = pfo_alloc(padded * sizeof(float));
	uint64_t *addresses = pfo_alloc(count * TABLES * sizeof(uint64_t));

	for (size_t row = 0; row < count; row++)
	{
		memset(point, 0, padded * sizeof(float));
		memcpy(point, vectors + row * dims, dims * sizeof(float));
		pfo_rotate(rotation, point);
		for (int table = 0; table < TABLES; table++)
			addresses[row * TABLES + table] = pfo_lsh_address(hasher, table, point);
	}

	FILE *output = fopen(argv[3], "wb");

	if (!output || fwrite(addresses, TABLES * sizeof(uint64_t), count, output) != count ||
		fclose(output) != 0)
		fail("cannot write the output");
	return 0;
}
