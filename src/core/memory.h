/*
 * What the core needs from the program around it. The extension supplies
 * memory contexts and interrupts; tests and benchmarks supply malloc.
 */
#ifndef PFO_CORE_MEMORY_H
#define PFO_CORE_MEMORY_H

#include <stddef.h>
#include <stdint.h>

/* Never returns NULL. The memory is not cleared. */
extern void *pfo_alloc(size_t bytes);
extern void pfo_free(void *memory);

/*
 * On a cache line's boundary, which spares wide loads from spanning two. It cannot
 * be freed by itself, so it is for what lasts as long as the program's pool of memory.
 */
static inline void *
pfo_alloc_aligned(size_t bytes)
{
	char *memory = pfo_alloc(bytes + 63);

	return memory + (-(uintptr_t) memory & 63);
}

/* Called often in long loops. It may leave by a long jump. */
extern void pfo_poll(void);

/* Starts loading a range into the CPU's cache. It need not be valid memory. */
static inline void
pfo_prefetch(const void *start, size_t bytes)
{
	for (size_t done = 0; done < bytes; done += 64)
		__builtin_prefetch((const char *) start + done, 0, 2);
}

/*
 * Ranges that are about to be read. Prefetching them all at once would stall the CPU
 * until most had arrived. A part between each two steps of work arrives while those are
 * done.
 */
#define PFO_AHEAD_RANGES 3

typedef struct PfoAhead
{
	const char *at[PFO_AHEAD_RANGES];
	size_t left[PFO_AHEAD_RANGES];
	int next;
	int count;
} PfoAhead;

static inline void
pfo_prefetch_some(PfoAhead *ahead, size_t bytes)
{
	for (; ahead->next < ahead->count; ahead->next++)
	{
		size_t left = ahead->left[ahead->next];
		size_t part = left < bytes ? left : bytes;

		pfo_prefetch(ahead->at[ahead->next], part);
		ahead->at[ahead->next] += part;
		ahead->left[ahead->next] -= part;
		bytes -= part;
		if (part < left)
			break;
	}
}

#endif
