/*
 * The pages depend on the LIMIT, but on the OFFSET only by its remainder. So queries for
 * pages of one size find the rows in the same order, and neither share a row nor lose
 * one.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/planmain.h"

#include "rank/paging.h"
#include "search/request.h"

/* A cursor that is planned for less than this share of its rows asks for a stream. */
#define STREAMING_FRACTION 0.01

bool
pfo_streaming_is_asked(bool is_cursor, bool has_radius)
{
	/* The rows within a radius are few, so enable_sort alone does not stream them. */
	return pfo_late_rows != PFO_LATE_LAST || (!enable_sort && !has_radius) ||
		   (is_cursor && cursor_tuple_fraction < STREAMING_FRACTION);
}

PfoPaging
pfo_paging(const PfoDemand *demand, bool has_radius)
{
	const LimitState *limit = demand->limit;
	int64 count = limit && !limit->noCount ? Max(limit->count, 1) : PFO_ALL_ROWS;

	if (count < PFO_ALL_ROWS && demand->sharers > 0)
		return (PfoPaging){(count - 1) / demand->sharers + 1 + demand->looks_ahead, 0,
						   PFO_LATE_NOW};
	if (count < PFO_ALL_ROWS)
		return (PfoPaging){count, limit->offset % count, PFO_LATE_NOW};
	if (demand->may_stream && pfo_streaming_is_asked(true, has_radius))
		return (PfoPaging){PFO_FIRST_DEPTH, 0, pfo_late_rows};
	return (PfoPaging){PFO_ALL_ROWS, 0, PFO_LATE_NOW};
}
