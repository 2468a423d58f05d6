/*
 * Sharing a build's pass over the table among parallel workers.
 */
#ifndef PFO_INDEX_BUILD_PARALLEL_H
#define PFO_INDEX_BUILD_PARALLEL_H

#include "index/table_pass.h"

/*
 * As pfo_sketch_rows() for the whole table, with parallel workers sending their entries
 * to this process. False, with nothing done, if the build should use none.
 */
extern bool pfo_sketch_rows_in_parallel(Relation heap, const PfoIndex *index,
										IndexInfo *info, PfoEntrySink sink,
										void *argument, double *rows);

#endif
