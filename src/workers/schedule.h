/*
 * Which index a worker serves next, and what it may do there. The schedule lies in the
 * registry, so all workers share it, and the caller of each function holds that lock.
 */
#ifndef PFO_WORKERS_SCHEDULE_H
#define PFO_WORKERS_SCHEDULE_H

#include "workers/job.h"

/* A worker leaves after this long with nothing to do. */
#define PFO_LEAVE_AFTER USECS_PER_SEC

/*
 * Takes the next index of this database, in turn, that has asked for work or has gone
 * quiet with work left over. False if there is none.
 */
extern bool pfo_schedule_take(PfoWorker *worker, TimestampTz now, PfoJob *job);

/* Notes what a job has done, and when its index needs the next. */
extern void pfo_schedule_finish(const PfoJob *job, TimestampTz now);

/* Whether a database that has no worker has lately asked for one. */
extern bool pfo_schedule_starves_another(TimestampTz now);

#endif
