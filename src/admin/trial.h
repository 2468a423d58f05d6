/*
 * Measures recall: finds the neighbours of some queries by exact search, and then asks
 * the index. The queries are the caller's, or a sample of the index's own rows.
 */
#ifndef PFO_ADMIN_TRIAL_H
#define PFO_ADMIN_TRIAL_H

#include "admin/subset.h"

typedef struct PfoTrial PfoTrial;

typedef struct PfoRecall
{
	double recall;
	double error; /* its standard error */
} PfoRecall;

typedef struct PfoTrialTerms
{
	int k;
	int samples;
	List *queries;			 /* at most that many; NIL to sample rows */
	const PfoSubset *subset; /* the rows that may be neighbours; NULL for all */
} PfoTrialTerms;

/* NULL if no query has a neighbour. Call both in pfo_target_run(). */
extern PfoTrial *pfo_trial_prepare(const PfoTarget *target, Snapshot snapshot,
								   const PfoTrialTerms *terms);

/* An effort of 0 means the index's options and the current settings. */
extern PfoRecall pfo_trial_run(const PfoTrial *trial, double effort);

/* How many rows could be neighbours. */
extern double pfo_trial_rows(const PfoTrial *trial);

#endif
