/*
 * A merge sort with no branch on the values. They come in random order, so a quicksort
 * would spend most of its time on mispredicted branches.
 */
#include "core/word_sort.h"

#include <string.h>

static void
merge(const uint64_t *left, const uint64_t *middle, const uint64_t *end, uint64_t *out)
{
	const uint64_t *right = middle;

	while (left < middle && right < end)
	{
		size_t from_right = *right < *left;

		*out++ = from_right ? *right : *left;
		right += from_right;
		left += 1 - from_right;
	}
	while (left < middle)
		*out++ = *left++;
	while (right < end)
		*out++ = *right++;
}

void
pfo_sort_words(uint64_t *words, size_t count, uint64_t *scratch)
{
	uint64_t *from = words;
	uint64_t *to = scratch;

	for (size_t width = 1; width < count; width *= 2)
	{
		uint64_t *sorted = to;

		for (size_t start = 0; start < count; start += 2 * width)
		{
			size_t middle = start + width < count ? start + width : count;
			size_t end = middle + width < count ? middle + width : count;

			merge(from + start, from + middle, from + end, to + start);
		}
		to = from;
		from = sorted;
	}
	if (from != words)
		memcpy(words, from, count * sizeof(uint64_t));
}
