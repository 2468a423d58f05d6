/*
 * What the two programs of the paper's experiments share.
 */
#ifndef PFO_BENCH_PROGRAM_H
#define PFO_BENCH_PROGRAM_H

#include <stddef.h>

#include "core/lsh.h"

/* The paper's L, C, m, t, l and M, which are also the index's defaults. */
#define TABLES 10
#define PAPER_SHAPE ((PfoLshShape){TABLES, 4, 4, 4, 7, 32})

extern _Noreturn void fail(const char *message);

/* A positive number from the command line. */
extern int parse_count(const char *text);

/* The whole of a file, and how many records of that size it has. */
extern void *read_records(const char *path, size_t size, size_t *count);

#endif
