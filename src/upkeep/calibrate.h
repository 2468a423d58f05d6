/*
 * Lets a new snapshot find out how many buckets its searches must visit.
 */
#ifndef PFO_UPKEEP_CALIBRATE_H
#define PFO_UPKEEP_CALIBRATE_H

#include "snapshots/snapshot_writer.h"

/* A PfoCalibrator: searches the stream for the writer's samples. */
extern void pfo_calibrate(PfoSnapshotWriter *writer, PfoStream *stream);

#endif
