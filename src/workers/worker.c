/*
 * The life of a background worker. It connects to one database, runs the jobs that the
 * schedule gives it, and leaves after a second with nothing to do.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/proc.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "core/assert.h"
#include "forest/actors.h"
#include "forest/area.h"
#include "workers/pool.h"
#include "workers/schedule.h"

#define NAP_MILLISECONDS 100

PGDLLEXPORT void pfo_worker_main(Datum argument);

static PfoRegistry *registry;
static PfoLaunch launch;

/* NULL if the pool has given up on this launch. The caller holds the lock. */
static PfoWorker *
own_entry(void)
{
	PfoWorker *worker = &registry->workers[launch.place];

	PFO_ASSERT(LWLockHeldByMe(&registry->lock));
	return worker->state != PFO_WORKER_NONE && worker->launched_at == launch.launched_at
			   ? worker
			   : NULL;
}

static void
serve(PfoJob *job)
{
	TimestampTz now;

	pfo_job_run(job);
	now = GetCurrentTimestamp();
	pfo_registry_lock();
	pfo_schedule_finish(job, now);
	LWLockRelease(&registry->lock);
	pgstat_report_activity(STATE_IDLE, NULL);
}

/* The database may have changed hands. A task sees to this by itself. */
static void
follow_owner(void)
{
	StartTransactionCommand();
	MyProc->roleId = pfo_worker_role();
	CommitTransactionCommand();
}

/* Takes a job, naps, or gives up its place; false in the last case. */
static bool
work_once(TimestampTz *busy_at)
{
	TimestampTz now = GetCurrentTimestamp();
	bool must_leave = launch.place >= pfo_max_workers || pfo_database_is_wanted();
	PfoWorkerState state = PFO_WORKER_NONE;
	PfoJob job;

	/* One lock covers looking for work and leaving, so no request is missed between. */
	pfo_registry_lock();
	if (own_entry())
	{
		if (!must_leave && pfo_schedule_take(own_entry(), now, &job))
			state = PFO_WORKER_APPLYING;
		else if (!must_leave && now < *busy_at + PFO_LEAVE_AFTER &&
				 !(now > *busy_at + 2 * PFO_QUIET_AFTER &&
				   pfo_schedule_starves_another(now)))
			state = PFO_WORKER_IDLE;
		own_entry()->latch = MyLatch;
		own_entry()->pid = MyProcPid;
		own_entry()->shared = NULL;
		own_entry()->state = state;
	}
	LWLockRelease(&registry->lock);

	if (state == PFO_WORKER_APPLYING)
	{
		serve(&job);
		*busy_at = GetCurrentTimestamp();
	}
	else if (state == PFO_WORKER_IDLE)
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
						 NAP_MILLISECONDS, PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		follow_owner();
	}
	return state != PFO_WORKER_NONE;
}

static void
leave(int code, Datum argument)
{
	LWLockReleaseAll();
	pfo_actors_release();
	pfo_registry_lock();
	if (own_entry())
	{
		/* It did not leave of its own accord, and the next may fare no better. */
		own_entry()->state = PFO_WORKER_NONE;
		registry->launch_after = GetCurrentTimestamp() + USECS_PER_SEC;
	}
	LWLockRelease(&registry->lock);
}

/* As autovacuum does: limits meant for clients would end every long merge. */
static void
override_settings(void)
{
	static const char *const names[] = {"lock_timeout", "transaction_timeout",
										"zero_damaged_pages"};

	for (size_t i = 0; i < lengthof(names); i++)
		if (GetConfigOption(names[i], true, false))
			SetConfigOption(names[i], "0", PGC_SUSET, PGC_S_OVERRIDE);

	/* Nor should a truncation's commit wait for a synchronous standby. */
	SetConfigOption("synchronous_commit", "local", PGC_SUSET, PGC_S_OVERRIDE);
}

void
pfo_worker_main(Datum argument)
{
	int cache_kilobytes = -1;
	TimestampTz busy_at;

	memcpy(&launch, MyBgworkerEntry->bgw_extra, sizeof(launch));
	registry = pfo_registry();
	before_shmem_exit(leave, 0);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	MyProc->roleId = launch.role;
	BackgroundWorkerInitializeConnectionByOid(launch.database, InvalidOid,
											  BGWORKER_BYPASS_ALLOWCONN);
	override_settings();
	pgstat_report_activity(STATE_IDLE, NULL);

	busy_at = GetCurrentTimestamp();
	do
	{
		/* A cancel has nothing to stop between tasks. */
		QueryCancelPending = false;
		CHECK_FOR_INTERRUPTS();
		if (ConfigReloadPending)
		{
			ConfigReloadPending = false;
			ProcessConfigFile(PGC_SIGHUP);
		}

		/* A task may have read the settings too. */
		if (cache_kilobytes != pfo_cache_kilobytes)
			pfo_area_trim();
		cache_kilobytes = pfo_cache_kilobytes;
	} while (work_once(&busy_at));
}
