/*
 * The phases of a build, as pg_stat_progress_create_index shows them.
 */
#ifndef PFO_INDEX_BUILD_PHASES_H
#define PFO_INDEX_BUILD_PHASES_H

#include "commands/progress.h"
#include "utils/backend_progress.h"

typedef enum PfoBuildPhase
{
	PFO_PHASE_SAMPLE = PROGRESS_CREATEIDX_SUBPHASE_INITIALIZE + 1,
	PFO_PHASE_SKETCH,
	PFO_PHASE_DIVIDE,
	PFO_PHASE_WRITE,
	PFO_PHASE_CALIBRATE
} PfoBuildPhase;

static inline void
pfo_build_phase(PfoBuildPhase phase, int64 rows)
{
	const int counters[] = {PROGRESS_CREATEIDX_SUBPHASE, PROGRESS_CREATEIDX_TUPLES_TOTAL,
							PROGRESS_CREATEIDX_TUPLES_DONE};
	const int64 values[] = {phase, rows, 0};

	pgstat_progress_update_multi_param(lengthof(counters), counters, values);
}

#endif
