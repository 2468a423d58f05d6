/*
 * Limits the workers' I/O by the server's own count of the cost of pages.
 */
#ifndef PFO_WORKERS_THROTTLE_H
#define PFO_WORKERS_THROTTLE_H

/* A setting, in milliseconds. */
extern double pfo_cost_delay;

/* Between these two, this worker's pages count. */
extern void pfo_throttle_begin(void);
extern void pfo_throttle_end(void);

/* Sleeps if the worker has used up its share. */
extern void pfo_throttle(void);

#endif
