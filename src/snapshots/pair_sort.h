/*
 * Sorts pairs of numbers within a limit on memory. It takes the place of the server's
 * sort because it calls pfo_poll(), so that a worker can give way to DDL, and because
 * sorting by radix is several times as fast. Pairs of equal order stay as they came.
 */
#ifndef PFO_SNAPSHOTS_PAIR_SORT_H
#define PFO_SNAPSHOTS_PAIR_SORT_H

typedef struct PfoPair
{
	uint64 order;
	uint64 value;
} PfoPair;

typedef struct PfoPairSort PfoPairSort;

/* All its memory, then and later, comes from a child of the current context. */
extern PfoPairSort *pfo_pair_sort_begin(size_t memory);
extern void pfo_pair_sort_put(PfoPairSort *sort, PfoPair pair);

/* The first call ends the input. False after the last pair. */
extern bool pfo_pair_sort_next(PfoPairSort *sort, PfoPair *pair);
extern void pfo_pair_sort_end(PfoPairSort *sort);

#endif
