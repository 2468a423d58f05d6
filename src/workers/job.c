/*
 * The tasks of a job, each of which runs in a transaction of its own.
 */
#include "postgres.h"

#include "pgstat.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "core/assert.h"
#include "forest/actors.h"
#include "pages/journal.h"
#include "pages/options.h"
#include "upkeep/compaction.h"
#include "upkeep/flush.h"
#include "upkeep/pack.h"
#include "upkeep/reclaim.h"
#include "upkeep/shrink.h"
#include "workers/job.h"
#include "workers/pool.h"
#include "workers/throttle.h"

/* Packing stops after this many moves, so that the worker can see to other work. */
#define MOVES_PER_TASK 16

/* With this many snapshots, even the last free worker takes on a long merge. */
#define TOO_MANY_SNAPSHOTS 24

/*
 * Announces a task in the registry and in pg_stat_activity. Returns how many workers are
 * in that state, this one included; for applying, only those on the same index count.
 */
static int
enter_state(PfoWorkerState state, const PfoJob *job, const char *verb,
			const PfoIndex *index)
{
	PfoRegistry *registry = pfo_registry();
	int alike = 0;

	PFO_ASSERT(job->worker->pid == MyProcPid && state >= PFO_WORKER_APPLYING);
	pfo_registry_lock();
	job->worker->state = state;
	job->worker->shared = job->shared;
	for (int i = 0; i < PFO_WORKERS_MAX; i++)
		alike +=
			registry->workers[i].state == state &&
			(state != PFO_WORKER_APPLYING || registry->workers[i].shared == job->shared);
	LWLockRelease(&registry->lock);
	pgstat_report_activity(STATE_RUNNING, psprintf("%s index %s", verb,
												   RelationGetRelationName(index->rel)));
	return alike;
}

/* Compacts for reads if the budget allows that, and otherwise only what cannot wait. */
static PfoCompactionPolicy
policy_for(const PfoJob *job, const PfoMeta *meta, const PfoManifest *manifest)
{
	PfoCompactionPolicy optional = {PFO_COMPACT_FOR_READS, job->optional_merge_budget};

	return pfo_compaction_due(meta, manifest, optional)
			   ? optional
			   : (PfoCompactionPolicy){PFO_COMPACT_FOR_WRITES, PFO_NO_PAGE_BUDGET};
}

static void
find_what_is_due(const PfoIndex *index, PfoJob *job)
{
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);

	job->flush_due = pfo_journal_fill(&meta, pfo_journal_end(index, &meta),
									  pfo_options(index).flush_rows) >= 1;
	job->merge_due =
		pfo_compaction_due(&meta, &manifest, policy_for(job, &meta, &manifest));
	job->shrinking = meta.shrinking != 0;
}

static void
apply(const PfoIndex *index, void *argument)
{
	PfoJob *job = argument;

	find_what_is_due(index, job);
	if (!job->may_apply)
		return;
	job->forest_full = !pfo_actors_run(
		index, job->shared,
		enter_state(PFO_WORKER_APPLYING, job, "applying the journal of", index));
}

static void
flush(const PfoIndex *index, void *argument)
{
	PfoJob *job = argument;

	enter_state(PFO_WORKER_FLUSHING, job, "flushing", index);
	job->published = pfo_flush_if_due(index, pfo_options(index).flush_rows, false);
	find_what_is_due(index, job);
}

/* Read without the lock: at worst one compaction is chosen under the other policy. */
static bool
anyone_writes(TimestampTz now)
{
	for (int i = 0; i < PFO_SHARED_INDEXES; i++)
		if (now < pfo_registry()->indexes[i].wanted_at + PFO_QUIET_AFTER)
			return true;
	return false;
}

static void
merge(const PfoIndex *index, void *argument)
{
	PfoJob *job = argument;
	PfoCompactionPolicy policy;
	TimestampTz start = GetCurrentTimestamp();
	int merging = enter_state(PFO_WORKER_MERGING, job, "merging", index);
	PfoMeta meta;
	PfoManifest manifest = pfo_manifest_read(index, &meta);
	uint64 compactions;

	policy = policy_for(job, &meta, &manifest);

	/* One worker stays free for the forests and the flushes. */
	if (merging > 1 && merging >= pfo_max_workers &&
		manifest.count < TOO_MANY_SNAPSHOTS && anyone_writes(start))
		policy =
			(PfoCompactionPolicy){PFO_COMPACT_FOR_WRITES, PFO_SHORT_COMPACTION_PAGES};
	compactions = pfo_compaction_backlog(&meta, &manifest, policy, merging + 1).count;
	if (compactions == 0)
		return;

	/* While there are writers, their requests bring more workers. */
	if (job->quiet && compactions > (uint64) merging && merging < pfo_max_workers)
	{
		pfo_pool_call_helper(job->shared);
		InvalidateCatalogSnapshot();
	}
	pfo_throttle_begin();
	pfo_reclaim_after_failure(index);
	job->merged_pages = pfo_compact_once(index, policy);
	job->merge_time = GetCurrentTimestamp() - start;
	job->merge_was_optional = policy.intent == PFO_COMPACT_FOR_READS;
	job->published |= job->merged_pages > 0;
}

static void
shrink(const PfoIndex *index, void *argument)
{
	PfoJob *job = argument;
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
	job->packed_some = packing == PFO_PACKING_GOES_ON;
	if (packing == PFO_PACKING_DONE)
		job->shrinking = !pfo_shrink_truncate(index);
}

void
pfo_job_run(PfoJob *job)
{
	job->outcome = pfo_task_run(&job->request, apply, job);
	job->opened = job->outcome != PFO_TASK_GAVE_WAY;
	PFO_ASSERT(pfo_registry_none_locked());
	job->forest_failed = job->outcome == PFO_TASK_FAILED && job->may_apply;

	/* A forest is only a cache, so the rest goes on without one. */
	if (job->forest_failed)
		job->outcome = PFO_TASK_DONE;
	if (job->outcome == PFO_TASK_DONE && job->flush_due)
		job->outcome = pfo_task_run(&job->request, flush, job);
	if (job->outcome == PFO_TASK_DONE && job->merge_due)
		job->outcome = pfo_task_run(&job->request, merge, job);

	/* Merges come first if they will end, since they would undo the packing. */
	if (job->outcome == PFO_TASK_DONE && job->shrinking && job->may_shrink &&
		!(job->quiet && job->merge_due))
		job->outcome = pfo_task_run(&job->request, shrink, job);
}
