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
optional_merge_budget(const PfoStation *station, TimestampTz now)
{
	double saved =
		(double) Max(now - station->budget_since, 0) / TIME_PER_OPTIONAL_MERGE_TIME;

	return station->merge_time_per_page > 0
			   ? (uint64) (saved / station->merge_time_per_page)
			   : 0;
}

bool
pfo_schedule_take(PfoWorker *worker, TimestampTz now, PfoJob *job)
{
	static int turn;

	PFO_ASSERT(LWLockHeldByMeInMode(&pfo_registry()->lock, LW_EXCLUSIVE));
	for (int i = 0; i < PFO_STATIONS; i++)
	{
		PfoStation *station = &pfo_registry()->stations[(turn + 1 + i) % PFO_STATIONS];
		bool shrink_now = station->shrink_after != 0 && now >= station->shrink_after;
		bool quiet = !station->wanted && now > station->wanted_at + PFO_QUIET_AFTER &&
					 (station->needs_revisit ||
					  (shrink_now && station->shrink_tries < SHRINK_TRIES_MAX));

		if (station->request.identity.database != MyDatabaseId ||
			now < station->work_after || !(station->wanted || quiet))
			continue;
		if (quiet || station->budget_since == 0)
			station->budget_since = quiet ? 0 : now;
		*job = (PfoJob){
			.worker = worker,
			.station = station,
			.request = station->request,
			.quiet = quiet,
			.may_apply = pfo_forest_bytes_max() > 0 && now >= station->forest_after,
			.may_shrink = quiet || shrink_now,
			.optional_merge_budget =
				quiet ? PFO_NO_PAGE_BUDGET : optional_merge_budget(station, now)};
		if (shrink_now)
			station->shrink_after = now + SHRINK_UNDER_WRITES;
		station->wanted = station->needs_revisit = false;
		turn = (turn + 1 + i) % PFO_STATIONS;
		return true;
	}
	return false;
}

/* Says when to look again at a file that has yet to shrink. */
static void
plan_shrinking(PfoStation *station, const PfoJob *job, TimestampTz now)
{
	bool progressed = job->packed_some || (job->quiet && job->published);

	station->shrink_tries =
		job->shrinking && job->quiet && !progressed ? station->shrink_tries + 1 : 0;
	if (!job->shrinking)
		station->shrink_after = 0;
	else if (progressed)
		station->shrink_after = now;
	else if (job->may_shrink || station->shrink_after == 0)
		station->shrink_after = now + (job->quiet ? SHRINK_RETRY : SHRINK_UNDER_WRITES);
}

/* Measures the speed of merging, and takes an optional merge out of the budget. */
static void
charge_merge(PfoStation *station, const PfoJob *job)
{
	if (job->merged_pages == 0)
		return;
	station->merge_time_per_page =
		(double) Max(job->merge_time, 1) / (double) job->merged_pages;
	if (job->merge_was_optional && !job->quiet && station->budget_since != 0)
		station->budget_since += TIME_PER_OPTIONAL_MERGE_TIME * job->merge_time;
}

void
pfo_schedule_finish(const PfoJob *job, TimestampTz now)
{
	PfoStation *station = job->station;

	PFO_ASSERT(LWLockHeldByMeInMode(&pfo_registry()->lock, LW_EXCLUSIVE));
	if (!pfo_same_identity(&station->request.identity, &job->request.identity))
		return;
	station->needs_revisit |= job->published || job->packed_some || !job->quiet ||
							  (job->opened && job->outcome == PFO_TASK_GAVE_WAY);
	charge_merge(station, job);
	plan_shrinking(station, job, now);
	if (job->published)
		station->forest_after = 0;
	else if (job->forest_full)
		station->forest_after = now + REST_WITHOUT_ROOM;
	if (job->forest_failed)
		station->forest_after = now + REST_AFTER_FAILURE;
	if (job->outcome == PFO_TASK_FAILED)
		station->work_after = now + REST_AFTER_FAILURE;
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
	for (int i = 0; i < PFO_STATIONS; i++)
	{
		const PfoStation *station = &pfo_registry()->stations[i];

		if (station->wanted && now < station->wanted_at + PFO_QUIET_AFTER &&
			!has_worker(station->request.identity.database))
			return true;
	}
	return false;
}
