/*
 * The sort of words, against the C library's.
 */
#include <stdlib.h>
#include <string.h>

#include "check.h"
#include "core/word_sort.h"

static int
compare(const void *a, const void *b)
{
	return (*(const uint64_t *) a > *(const uint64_t *) b) -
		   (*(const uint64_t *) a < *(const uint64_t *) b);
}

TEST(words_sort_as_qsort_does)
{
	for (int count = 1; count < 300; count++)
	{
		uint64_t *words = ARRAY(uint64_t, count);
		uint64_t *wanted = ARRAY(uint64_t, count);

		/* Some repeat, and some have the highest bit set. */
		for (int i = 0; i < count; i++)
			words[i] = wanted[i] = (uint64_t) random_between(0, 255)
								   << random_between(55, 56);
		qsort(wanted, count, sizeof(uint64_t), compare);
		pfo_sort_words(words, count, ARRAY(uint64_t, count));
		CHECK(memcmp(words, wanted, count * sizeof(uint64_t)) == 0);
	}
}
