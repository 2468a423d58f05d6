/*
 * Sharing a build among parallel workers.
 */
#ifndef PFO_INDEX_BUILD_PARALLEL_H
#define PFO_INDEX_BUILD_PARALLEL_H

#include "index/table_pass.h"
#include "snapshots/writer.h"

/*
 * Leaves the writer with snapshots of the whole table, and with their samples. False,
 * with nothing done, if the build should use no workers.
 */
extern bool pfo_build_in_parallel(Relation heap, IndexInfo *info, PfoWriter *writer,
								  IndexBuildResult *result);

#endif
