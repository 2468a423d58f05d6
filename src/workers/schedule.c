/*
 * Indexes are served round robin. One whose work has failed is left alone for a while,
 * and one that is being written earns the time for its optional merges as it goes.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "core/assert.h"
#include "forest/area.h"
#include "upkeep/compaction_policy.h"
#include "workers/schedule.h"

/* How long an index is left alone after an error, or after its forest found no room. */
#define REST_AFTER_FAILURE (10 * USECS_PER_SEC)
#define REST_WITHOUT_ROOM USECS_PER_SEC

/*
 * Under steady writes, optional merges get a quarter of the time, and must earn it before
 * they start: a burst of writes would soon undo a long one.
 */
#define TIME_PER_OPTIONAL_MERGE_TIME 4

/*
 * A file that is to shrink waits for its writers to stop, but not for ever. If it is in
 * use then, the worker stays for a minute or so, and tries again before it would leave.
 */
#define SHRINK_UNDER_WRITES (10 * USECS_PER_SEC)
#define SHRINK_RETRY (PFO_LEAVE_AFTER * 3 / 4)
#define SHRINK_TRIES_MAX 60

/* The time earned so far, as pages at the speed of the index's last merge. */
static uint64
optional_merge_budget(const PfoSharedIndex *shared, TimestampTz now)
{
	double saved =
		(double) Max(now - shared->budget_since, 0) / TIME_PER_OPTIONAL_MERGE_TIME;

	return shared->merge_time_per_page > 0
			   ? (uint64) (saved / shared->merge_time_per_page)
			   : 0;
}

bool
pfo_schedule_take(PfoWorker *worker, TimestampTz now, PfoJob *job)
{
	static int turn;

	PFO_ASSERT(LWLockHeldByMeInMode(&pfo_registry()->lock, LW_EXCLUSIVE));
	for (int i = 0; i < PFO_SHARED_INDEXES; i++)
	{
		PfoSharedIndex *shared =
			&pfo_registry()->indexes[(turn + 1 + i) % PFO_SHARED_INDEXES];
		bool shrink_now = shared->shrink_after != 0 && now >= shared->shrink_after;
		bool quiet = !shared->wanted && now > shared->wanted_at + PFO_QUIET_AFTER &&
					 (shared->needs_revisit ||
					  (shrink_now && shared->shrink_tries < SHRINK_TRIES_MAX));

		if (shared->request.identity.database != MyDatabaseId ||
			now < shared->work_after || !(shared->wanted || quiet))
			continue;
		if (quiet || shared->budget_since == 0)
			shared->budget_since = quiet ? 0 : now;
		*job = (PfoJob){
			.worker = worker,
			.shared = shared,
			.request = shared->request,
			.quiet = quiet,
			.may_apply = pfo_forest_bytes_max() > 0 && now >= shared->forest_after,
			.may_shrink = quiet || shrink_now,
			.optional_merge_budget =
				quiet ? PFO_NO_PAGE_BUDGET : optional_merge_budget(shared, now)};
		if (shrink_now)
			shared->shrink_after = now + SHRINK_UNDER_WRITES;
		shared->wanted = shared->needs_revisit = false;
		turn = (turn + 1 + i) % PFO_SHARED_INDEXES;
		return true;
	}
	return false;
}

/* Says when to look again at a file that has yet to shrink. */
static void
plan_shrinking(PfoSharedIndex *shared, const PfoJob *job, TimestampTz now)
{
	bool progressed = job->packed_some || (job->quiet && job->published);

	shared->shrink_tries =
		job->shrinking && job->quiet && !progressed ? shared->shrink_tries + 1 : 0;
	if (!job->shrinking)
		shared->shrink_after = 0;
	else if (progressed)
		shared->shrink_after = now;
	else if (job->may_shrink || shared->shrink_after == 0)
		shared->shrink_after = now + (job->quiet ? SHRINK_RETRY : SHRINK_UNDER_WRITES);
}

/* Measures the speed of merging, and takes an optional merge out of the budget. */
static void
charge_merge(PfoSharedIndex *shared, const PfoJob *job)
{
	if (job->merged_pages == 0)
		return;
	shared->merge_time_per_page =
		(double) Max(job->merge_time, 1) / (double) job->merged_pages;
	if (job->merge_was_optional && !job->quiet && shared->budget_since != 0)
		shared->budget_since += TIME_PER_OPTIONAL_MERGE_TIME * job->merge_time;
}

void
pfo_schedule_finish(const PfoJob *job, TimestampTz now)
{
	PfoSharedIndex *shared = job->shared;

	PFO_ASSERT(LWLockHeldByMeInMode(&pfo_registry()->lock, LW_EXCLUSIVE));
	if (!pfo_same_identity(&shared->request.identity, &job->request.identity))
		return;
	shared->needs_revisit |= job->published || job->packed_some || !job->quiet ||
							 (job->opened && job->outcome == PFO_TASK_GAVE_WAY);
	charge_merge(shared, job);
	plan_shrinking(shared, job, now);
	if (job->published)
		shared->forest_after = 0;
	else if (job->forest_full)
		shared->forest_after = now + REST_WITHOUT_ROOM;
	if (job->forest_failed)
		shared->forest_after = now + REST_AFTER_FAILURE;
	if (job->outcome == PFO_TASK_FAILED)
		shared->work_after = now + REST_AFTER_FAILURE;
}

static bool
has_worker(Oid database)
{
	for (int i = 0; i < PFO_WORKERS_MAX; i++)
		if (pfo_registry()->workers[i].state != PFO_WORKER_NONE &&
			pfo_registry()->workers[i].database == database)
			return true;
	return false;
}

bool
pfo_schedule_starves_another(TimestampTz now)
{
	PFO_ASSERT(LWLockHeldByMeInMode(&pfo_registry()->lock, LW_EXCLUSIVE));
	for (int i = 0; i < PFO_SHARED_INDEXES; i++)
	{
		const PfoSharedIndex *shared = &pfo_registry()->indexes[i];

		if (shared->wanted && now < shared->wanted_at + PFO_QUIET_AFTER &&
			!has_worker(shared->request.identity.database))
			return true;
	}
	return false;
}
