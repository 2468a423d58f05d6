/*
 * A job is one worker's visit to one index. It applies the journal to the forest and
 * then, as far as each is due, flushes, takes one compaction and shrinks the file. The
 * schedule says what a job may do, and learns from what it did.
 */
#ifndef PFO_WORKERS_JOB_H
#define PFO_WORKERS_JOB_H

#include "workers/task.h"

/* An index is quiet once nobody has asked for work on it for this long. */
#define PFO_QUIET_AFTER (USECS_PER_SEC / 4)

typedef struct PfoJob
{
	/* What the schedule sets. */
	PfoWorker *worker; /* this process, in the registry */
	PfoSharedIndex *shared;
	PfoRequest request; /* a copy, since another index may take over the shared state */
	bool quiet;			/* the index's writers have stopped */
	bool may_apply;
	bool may_shrink;

	/*
	 * Optional merges, which are those for reads, get a quarter of the time under writes.
	 * This is the unspent part, in pages.
	 */
	uint64 optional_merge_budget;

	/* What the job finds due. */
	bool flush_due;
	bool merge_due;
	bool shrinking; /* the file has yet to shrink */

	/* What came of it. */
	PfoTaskOutcome outcome; /* of its last task */
	bool opened;			/* its first task did not give way to DDL */
	bool forest_failed;		/* with an error */
	bool forest_full;
	bool published;	  /* a flush or a compaction changed the manifest */
	bool packed_some; /* it moved snapshots, and more are to move */
	bool merge_was_optional;
	uint64 merged_pages;
	TimestampTz merge_time; /* in microseconds */
} PfoJob;

/* Call it outside a transaction. An error ends the job, and is logged and not raised. */
extern void pfo_job_run(PfoJob *job);

#endif
