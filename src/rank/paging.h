/*
 * How many rows of a search are put in order at a time, and what becomes of a late row:
 * one that is found after a farther one has been given out.
 *
 * A search is approximate, so it cannot be complete, ordered and incremental at once.
 * Unless its user has asked for something else, a scan therefore finds all the rows that
 * it will be asked for before it gives out the first. With a LIMIT those are one page,
 * and a late row joins the page on which it is found. With none they are all rows.
 */
#ifndef PFO_RANK_PAGING_H
#define PFO_RANK_PAGING_H

#include "nodes/execnodes.h"

#include "rank/settings.h"

#define PFO_ALL_ROWS PG_INT64_MAX

typedef struct PfoPaging
{
	int64 size;	 /* of a page, or PFO_ALL_ROWS */
	int64 first; /* of a shorter first page, to align the rest with the OFFSET; or 0 */
	PfoLateRows late_rows;
} PfoPaging;

/* What the plan above a scan wants of it. All zeros wants all rows, in order. */
typedef struct PfoDemand
{
	const LimitState *limit; /* which takes the rows, or NULL */
	int sharers; /* if a page node sorts them first: the scans that feed it. Else 0 */
	bool looks_ahead; /* that node takes one row more than a page */
	bool may_stream;  /* no part of the plan relies on the order */
} PfoDemand;

/* Whether the settings ask for a query with no LIMIT to give its first rows at once. */
extern bool pfo_streaming_is_asked(bool is_cursor, bool has_radius);

/* Call it when the first row is asked for: the LIMIT has been computed by then. */
extern PfoPaging pfo_paging(const PfoDemand *demand, bool has_radius);

/* For rows that are wanted in no order. */
#define PFO_UNORDERED ((PfoPaging){32, 0, PFO_LATE_NOW})

#endif
