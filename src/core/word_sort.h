/*
 * Sorts 64-bit words, into which a search packs what it is about to read, so that it
 * reads each page once.
 */
#ifndef PFO_CORE_WORD_SORT_H
#define PFO_CORE_WORD_SORT_H

#include <stddef.h>
#include <stdint.h>

/* The scratch has room for as many words. */
extern void pfo_sort_words(uint64_t *words, size_t count, uint64_t *scratch);

#endif
