/*
 * What a search is asked for, which never changes while it runs, and what it counts.
 */
#ifndef PFO_SEARCH_REQUEST_H
#define PFO_SEARCH_REQUEST_H

#include "core/vector.h"
#include "entries/filter.h"
#include "search/tid_set.h"

/*
 * A search orders entries by keys, which rise with the distance. These lie beyond the
 * keys of all distances that are numbers. The last two are negated to put their rows
 * first.
 */
#define PFO_KEY_FAR 1e200 /* stands for whatever a source has not visited */
#define PFO_KEY_NAN 1e250
#define PFO_KEY_NULL 1e300

/* The number of rows that the first probes are meant for. */
#define PFO_FIRST_DEPTH 10

/* When a search stops visiting buckets. */
typedef enum PfoStopRule
{
	/* When the calibrated probes, the query's difficulty and its clearance all say so. */
	PFO_STOP_ADAPTIVELY,
	/* At the probes given, even if the entries run out. For calibration. */
	PFO_STOP_AT_PROBES,
	/* The same, with no regard to difficulty and no sweep, as the paper's searches do. */
	PFO_STOP_AT_FIRST_PROBES
} PfoStopRule;

typedef struct PfoSearchRequest
{
	const PfoVector *vector; /* NULL makes every distance NULL */

	/*
	 * Which entries are wanted. A search may give others too: it stops only roughly at
	 * the radius, and the filter and the TIDs are lossy. NULL for those passes
	 * everything.
	 */
	double radius;	 /* -INFINITY if no distance that is a number is wanted */
	double nan_key;	 /* for a distance of NaN, or INFINITY if none is wanted */
	double null_key; /* the same for NULL */
	const PfoFilter *filter;
	const PfoTidSet *tids;

	PfoStopRule stop_rule;
	double probes; /* 0 leaves them to the index */
	double effort;
	bool without_bloom;
	bool cold;	   /* pages are likely to come from disk: prefetch them */
	size_t memory; /* the most that the search's memory context may hold, or 0 */
} PfoSearchRequest;

/* All entries, in the order of an ascending sort. */
#define PFO_FULL_REQUEST                                                                 \
	((PfoSearchRequest){.radius = INFINITY,                                              \
						.nan_key = PFO_KEY_NAN,                                          \
						.null_key = PFO_KEY_NULL,                                        \
						.effort = 1})

static inline bool
pfo_request_is_filtered(const PfoSearchRequest *request)
{
	return request->filter || request->tids;
}

/* What pfo_last_scan() shows, but for the last. */
typedef struct PfoCounters
{
	int64 buckets;
	int64 entries; /* in those buckets */
	int64 sketches;
	int64 bloom_skips;
	int64 bloom_false_positives;
	int64 heap_reads;
	int64 filtered;
	int64 late_rows;
	int64 forest_entries;
	int64 journal_entries;
	int64 cuts;
	int64 excluded;			/* entries that the filter or the TIDs ruled out */
	int64 excluded_buckets; /* with no entry left */
	int64 pages;			/* touched in the table and the index, but for directories */
} PfoCounters;

#endif
