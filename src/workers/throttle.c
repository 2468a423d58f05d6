/*
 * As autovacuum's workers do, those that are merging or shrinking share one
 * vacuum_cost_limit, so that more of them do no more I/O.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "postmaster/interrupt.h"
#include "utils/guc.h"
#include "utils/wait_event.h"

#include "forest/registry.h"
#include "workers/throttle.h"

/*
 * A worker holds its lock on the index while it sleeps, so a long delay is taken in
 * parts, between which it can give way to DDL.
 */
#define LONGEST_SLEEP_MILLISECONDS 100

double pfo_cost_delay = 0;

static bool throttled;
static double owed_milliseconds;

void
pfo_throttle_begin(void)
{
	throttled = true;
}

void
pfo_throttle_end(void)
{
	throttled = VacuumCostActive = false;
	VacuumCostBalance = 0;
}

/*
 * The workers that share the limit. Without the lock, one sleep may have a wrong length.
 */
static int
count_sharing(void)
{
	const PfoWorker *workers = pfo_registry()->workers;
	int count = 0;

	for (int i = 0; i < PFO_WORKERS_MAX; i++)
		count += workers[i].state == PFO_WORKER_MERGING ||
				 workers[i].state == PFO_WORKER_SHRINKING;
	return Max(count, 1);
}

void
pfo_throttle(void)
{
	double milliseconds;

	if (!throttled)
		return;

	/* Someone who finds the workers too slow need not wait for this compaction to end. */
	if (ConfigReloadPending)
	{
		ConfigReloadPending = false;
		ProcessConfigFile(PGC_SIGHUP);
	}
	VacuumCostActive = pfo_cost_delay > 0;
	if (VacuumCostBalance >= VacuumCostLimit)
	{
		owed_milliseconds +=
			pfo_cost_delay * count_sharing() * VacuumCostBalance / VacuumCostLimit;
		VacuumCostBalance = 0;
	}
	if (!VacuumCostActive)
		owed_milliseconds = 0;
	if (owed_milliseconds <= 0)
		return;
	milliseconds = Min(owed_milliseconds, LONGEST_SLEEP_MILLISECONDS);
	owed_milliseconds -= milliseconds;
	pgstat_report_wait_start(WAIT_EVENT_VACUUM_DELAY);
	pg_usleep((long) (milliseconds * 1000));
	pgstat_report_wait_end();
}
