/*
 * A background worker. It serves the indexes of one database: runs their actors,
 * flushes, merges and shrinks them; and it leaves after a second with nothing to do.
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
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "forest/actors.h"
#include "forest/area.h"
#include "forest/pool.h"
#include "forest/task.h"
#include "forest/throttle.h"
#include "pages/journal.h"
#include "pages/options.h"
#include "upkeep/flush.h"
#include "upkeep/merge.h"
#include "upkeep/pack.h"
#include "upkeep/reclaim.h"
#include "upkeep/shrink.h"

#define NAP_MILLISECONDS 100
#define LEAVE_AFTER USECS_PER_SEC
#define QUIET_AFTER (USECS_PER_SEC / 4)
#define REST_AFTER_FAILURE (10 * USECS_PER_SEC)
#define REST_WITHOUT_ROOM USECS_PER_SEC

/*
 * Under steady writes, merges that could wait get a quarter of the time, and must save
 * it up first: a burst of writes would soon undo a long one.
 */
#define SAVING_PER_MERGE_TIME 4

/*
 * A file that is to shrink waits for its writers to stop, but not for ever. If it is in
 * use then, the worker stays for a minute or so, and tries again before it would leave.
 */
#define SHRINK_UNDER_WRITES (10 * USECS_PER_SEC)
#define SHRINK_RETRY (LEAVE_AFTER * 3 / 4)
#define SHRINK_TRIES_MAX 60
#define MOVES_PER_TASK 16

/* With this many snapshots, even the last free worker takes on a long merge. */
#define TOO_MANY_SNAPSHOTS 24

PGDLLEXPORT void pfo_worker_main(Datum argument);

/* A station as it was when this worker took up its request. */
typedef struct Job
{
	PfoStation *station;
	PfoRequest request;
	bool quiet; /* its writers have stopped */
	bool may_apply;
	bool may_shrink;
	uint64 tidy_pages; /* the largest merge that its savings allow */
	bool flush_due;
	bool merge_due;
	bool shrinking; /* the file has yet to shrink */
	bool flushed;
	bool no_room;
	bool moved;	 /* it got nearer to shrinking */
	bool tidied; /* its merge could have waited */
	uint64 merged_pages;
	TimestampTz merge_time;
} Job;

static PfoRegistry *registry;
static PfoLaunch launch;

/* NULL if the pool has given up on this launch. The caller holds the lock. */
static PfoWorker *
own_place(void)
{
	PfoWorker *worker = &registry->workers[launch.place];

	return worker->state != PFO_WORKER_NONE && worker->launched_at == launch.launched_at
			   ? worker
			   : NULL;
}

/* Announces a task. Returns how many workers do it; if applying, on that index. */
static int
enter_state(PfoWorkerState state, const Job *job, const char *verb, const PfoIndex *index)
{
	int alike = 0;

	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	own_place()->state = state;
	own_place()->station = job->station;
	for (int i = 0; i < PFO_WORKERS_MAX; i++)
		alike += registry->workers[i].state == state &&
				 (state != PFO_WORKER_APPLYING ||
				  registry->workers[i].station == job->station);
	LWLockRelease(&registry->lock);
	pgstat_report_activity(STATE_RUNNING, psprintf("%s index %s", verb,
												   RelationGetRelationName(index->rel)));
	return alike;
}

static PfoCompactionPolicy
policy_for(const Job *job, const PfoMeta *meta, const PfoList *list)
{
	PfoCompactionPolicy tidy = {PFO_COMPACT_FOR_READS, job->tidy_pages};

	return pfo_merge_due(meta, list, tidy)
			   ? tidy
			   : (PfoCompactionPolicy){PFO_COMPACT_FOR_WRITES, PFO_NO_PAGE_BUDGET};
}

static uint64
pages_saved_for(const PfoStation *station, TimestampTz now)
{
	double saved = (double) Max(now - station->saving_since, 0) / SAVING_PER_MERGE_TIME;

	return station->page_time > 0 ? (uint64) (saved / station->page_time) : 0;
}

static void
assess(const PfoIndex *index, Job *job)
{
	PfoMeta meta;
	PfoList list = pfo_list_read(index, &meta);

	job->flush_due = pfo_journal_fill(&meta, pfo_journal_end(index, &meta),
									  pfo_options(index).flush_rows) >= 1;
	job->merge_due = pfo_merge_due(&meta, &list, policy_for(job, &meta, &list));
	job->shrinking = meta.shrinking != 0;
}

static void
apply(const PfoIndex *index, void *argument)
{
	Job *job = argument;

	assess(index, job);
	if (!job->may_apply)
		return;
	job->no_room = !pfo_actors_run(
		index, job->station,
		enter_state(PFO_WORKER_APPLYING, job, "applying the journal of", index));
}

static void
flush(const PfoIndex *index, void *argument)
{
	Job *job = argument;

	enter_state(PFO_WORKER_FLUSHING, job, "flushing", index);
	job->flushed = pfo_flush_if_due(index, pfo_options(index).flush_rows, false);
	assess(index, job);
}

/* Read without the lock: at worst one step is of the other kind. */
static bool
anyone_writes(TimestampTz now)
{
	for (int i = 0; i < PFO_STATIONS; i++)
		if (now < registry->stations[i].wanted_at + QUIET_AFTER)
			return true;
	return false;
}

static void
merge(const PfoIndex *index, void *argument)
{
	Job *job = argument;
	PfoCompactionPolicy policy;
	TimestampTz start = GetCurrentTimestamp();
	int merging = enter_state(PFO_WORKER_MERGING, job, "merging", index);
	PfoMeta meta;
	PfoList list = pfo_list_read(index, &meta);
	uint64 steps;

	policy = policy_for(job, &meta, &list);

	/* One worker stays free for the forests and the flushes. */
	if (merging > 1 && merging >= pfo_max_workers && list.count < TOO_MANY_SNAPSHOTS &&
		anyone_writes(start))
		policy = (PfoCompactionPolicy){PFO_COMPACT_FOR_WRITES, PFO_SHORT_MERGE_PAGES};
	steps = pfo_merge_backlog(&meta, &list, policy, merging + 1).steps;
	if (steps == 0)
		return;

	/* While there are writers, their requests bring more workers. */
	if (job->quiet && steps > (uint64) merging && merging < pfo_max_workers)
	{
		pfo_pool_call_helper(job->station);
		InvalidateCatalogSnapshot();
	}
	pfo_throttle_begin();
	pfo_reclaim_after_failure(index);
	job->merged_pages = pfo_merge_some(index, policy);
	job->merge_time = GetCurrentTimestamp() - start;
	job->tidied = policy.intent == PFO_COMPACT_FOR_READS;
	job->flushed |= job->merged_pages > 0;
}

static void
shrink(const PfoIndex *index, void *argument)
{
	Job *job = argument;
	PfoPacking packing;

	enter_state(PFO_WORKER_SHRINKING, job, "shrinking", index);

	/* The table's option may have changed since VACUUM looked. */
	if (!pfo_shrink_allowed(index))
	{
		job->shrinking = pfo_shrink_decide(index, false);
		return;
	}
	pfo_throttle_begin();
	packing = pfo_pack(index, MOVES_PER_TASK);
	job->moved = packing == PFO_PACKING_GOES_ON;
	if (packing == PFO_PACKING_DONE)
		job->shrinking = !pfo_shrink_cut(index);
}

/* Says when to look again at a file that has yet to shrink. The caller holds the lock. */
static void
plan_shrinking(PfoStation *station, const Job *job, TimestampTz now)
{
	station->shrink_tries =
		job->shrinking && job->quiet && !job->moved ? station->shrink_tries + 1 : 0;
	if (!job->shrinking)
		station->shrink_after = 0;
	else if (job->moved)
		station->shrink_after = now;
	else if (job->may_shrink || station->shrink_after == 0)
		station->shrink_after = now + (job->quiet ? SHRINK_RETRY : SHRINK_UNDER_WRITES);
}

/* The caller holds the lock. */
static void
note_merge(PfoStation *station, const Job *job)
{
	if (job->merged_pages == 0)
		return;
	station->page_time = (double) Max(job->merge_time, 1) / (double) job->merged_pages;
	if (job->tidied && !job->quiet && station->saving_since != 0)
		station->saving_since += SAVING_PER_MERGE_TIME * job->merge_time;
}

static void
serve(Job *job)
{
	PfoStation *station = job->station;
	PfoTaskOutcome outcome = pfo_task_run(&job->request, apply, job);
	bool forest_failed = outcome == PFO_TASK_FAILED && job->may_apply;
	bool reached = outcome != PFO_TASK_GAVE_WAY;
	TimestampTz now;

	/* A forest is only a cache, so the rest goes on without one. */
	if (forest_failed)
		outcome = PFO_TASK_DONE;
	if (outcome == PFO_TASK_DONE && job->flush_due)
		outcome = pfo_task_run(&job->request, flush, job);
	if (outcome == PFO_TASK_DONE && job->merge_due)
		outcome = pfo_task_run(&job->request, merge, job);

	/* Merges come first if they will end, since they would undo the packing. */
	if (outcome == PFO_TASK_DONE && job->shrinking && job->may_shrink &&
		!(job->quiet && job->merge_due))
		outcome = pfo_task_run(&job->request, shrink, job);

	now = GetCurrentTimestamp();
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	if (pfo_same_identity(&station->request.identity, &job->request.identity))
	{
		station->untidy |= job->flushed || job->moved || !job->quiet ||
						   (reached && outcome == PFO_TASK_GAVE_WAY);
		note_merge(station, job);
		job->moved |= job->quiet && job->flushed;
		plan_shrinking(station, job, now);
		if (job->flushed)
			station->forest_after = 0;
		else if (job->no_room)
			station->forest_after = now + REST_WITHOUT_ROOM;
		if (forest_failed)
			station->forest_after = now + REST_AFTER_FAILURE;
		if (outcome == PFO_TASK_FAILED)
			station->work_after = now + REST_AFTER_FAILURE;
	}
	LWLockRelease(&registry->lock);
	pgstat_report_activity(STATE_IDLE, NULL);
}

/* Takes the next index, in turn, that has asked for work or has gone quiet since. */
static bool
take_job(Job *job, TimestampTz now)
{
	static int turn;

	for (int i = 0; i < PFO_STATIONS; i++)
	{
		PfoStation *station = &registry->stations[(turn + 1 + i) % PFO_STATIONS];
		bool shrink_now = station->shrink_after != 0 && now >= station->shrink_after;
		bool quiet =
			!station->wanted && now > station->wanted_at + QUIET_AFTER &&
			(station->untidy || (shrink_now && station->shrink_tries < SHRINK_TRIES_MAX));

		if (station->request.identity.database != MyDatabaseId ||
			now < station->work_after || !(station->wanted || quiet))
			continue;
		if (quiet || station->saving_since == 0)
			station->saving_since = quiet ? 0 : now;
		*job = (Job){
			.station = station,
			.request = station->request,
			.quiet = quiet,
			.may_apply = pfo_forest_bytes_max() > 0 && now >= station->forest_after,
			.may_shrink = quiet || shrink_now,
			.tidy_pages = quiet ? PFO_NO_PAGE_BUDGET : pages_saved_for(station, now)};
		if (shrink_now)
			station->shrink_after = now + SHRINK_UNDER_WRITES;
		station->wanted = station->untidy = false;
		turn = (turn + 1 + i) % PFO_STATIONS;
		return true;
	}
	return false;
}

static bool
has_worker(Oid database)
{
	for (int i = 0; i < PFO_WORKERS_MAX; i++)
		if (registry->workers[i].state != PFO_WORKER_NONE &&
			registry->workers[i].database == database)
			return true;
	return false;
}

/* Whether another database has lately asked for a worker and got none. */
static bool
another_starves(TimestampTz now)
{
	for (int i = 0; i < PFO_STATIONS; i++)
	{
		const PfoStation *station = &registry->stations[i];

		if (station->wanted && now < station->wanted_at + QUIET_AFTER &&
			!has_worker(station->request.identity.database))
			return true;
	}
	return false;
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
	Job job;

	/* One lock covers looking for work and leaving, so no request is missed between. */
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	if (own_place())
	{
		if (!must_leave && take_job(&job, now))
			state = PFO_WORKER_APPLYING;
		else if (!must_leave && now < *busy_at + LEAVE_AFTER &&
				 !(now > *busy_at + 2 * QUIET_AFTER && another_starves(now)))
			state = PFO_WORKER_IDLE;
		own_place()->latch = MyLatch;
		own_place()->pid = MyProcPid;
		own_place()->station = NULL;
		own_place()->state = state;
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
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	if (own_place())
	{
		/* It did not leave of its own accord, and the next may fare no better. */
		own_place()->state = PFO_WORKER_NONE;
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
