/*
 * Places a value among the keys of a column, by the rules with which the server
 * compares their two types.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "pgtime.h"
#include "utils/date.h"
#include "utils/timestamp.h"

#include "entries/key_interval.h"
#include "entries/scalar_keys.h"

/* No two offsets of a time zone differ by more, however it is written. */
#define ZONE_REACH (INT64CONST(16) * SECS_PER_DAY)

static const PfoKeyInterval anywhere = {PFO_FILTER_LEAST, PG_UINT64_MAX, true};

static PfoKeyInterval
at(uint64 key)
{
	return (PfoKeyInterval){key, key, false};
}

static PfoKeyInterval
just_after(uint64 key)
{
	return (PfoKeyInterval){key + 1, key, false};
}

static PfoKeyInterval
place_integer(int bytes, int64 value)
{
	int64 most = PG_INT64_MAX >> (64 - 8 * bytes);
	PfoKeyInterval place;

	if (value > most)
		return just_after(pfo_integer_key(most, bytes));
	if (value < -most - 1)
		return just_after(PFO_FILTER_LEAST - 1);
	place = at(pfo_integer_key(value, bytes));
	place.shared = bytes == 8 && place.first <= PFO_CROWDED_INTEGER_KEY;
	return place;
}

static PfoKeyInterval
place_among_reals(float8 value)
{
	float4 nearest = (float4) value;
	uint64 key = pfo_scalar_key(FLOAT4OID, InvalidOid, Float4GetDatum(nearest));

	if (isnan(value) || nearest == value)
		return at(key);
	return just_after(nearest < value ? key : key - 1);
}

/* A stretch of time, on the clock of the column's type. */
typedef struct Span
{
	int64 from;
	int64 to;
} Span;

/* The least and greatest offset of the session's zone, within so long of a moment. */
static bool
find_offsets(TimestampTz moment, int64 reach, Span *offsets)
{
	pg_time_t middle = timestamptz_to_time_t(moment);
	pg_time_t next = middle - reach;
	int found = 1;

	*offsets = (Span){PG_INT64_MAX, PG_INT64_MIN};
	while (found > 0 && next <= middle + reach)
	{
		pg_time_t time = next;
		long before, after;
		int summer;

		found = pg_next_dst_boundary(&time, &before, &summer, &next, &after, &summer,
									 session_timezone);
		if (found < 0 || (found > 0 && next <= time))
			return false;
		*offsets = (Span){Min(offsets->from, before), Max(offsets->to, before)};
	}
	return true;
}

/*
 * The local times that may equal a moment. The server converts the column, not the
 * moment, and that does not keep order where the clocks change.
 */
static bool
find_local_times(TimestampTz moment, Span *local)
{
	Span offsets;

	if (moment < MIN_TIMESTAMP + ZONE_REACH * USECS_PER_SEC ||
		moment > END_TIMESTAMP - ZONE_REACH * USECS_PER_SEC ||
		!find_offsets(moment, ZONE_REACH, &offsets))
		return false;

	/* The server takes a local time's offset from within a day of it, read as UTC. */
	if (!find_offsets(moment, SECS_PER_DAY + 1 + Max(-offsets.from, offsets.to),
					  &offsets))
		return false;
	*local = (Span){moment + offsets.from * USECS_PER_SEC,
					moment + offsets.to * USECS_PER_SEC};
	return true;
}

static int64
day_of(Timestamp time)
{
	return time / USECS_PER_DAY - (time % USECS_PER_DAY < 0);
}

/* For a date or a timestamp among the values of a type that is finer. */
static PfoKeyInterval
place_converted(Oid column, Oid type, Datum value)
{
	int overflow = 0;
	Timestamp time;

	if (type == TIMESTAMPOID)
		time = timestamp2timestamptz_opt_overflow(DatumGetTimestamp(value), &overflow);
	else if (column == TIMESTAMPOID)
		time = date2timestamp_opt_overflow(DatumGetDateADT(value), &overflow);
	else
		time = date2timestamptz_opt_overflow(DatumGetDateADT(value), &overflow);
	if (overflow != 0)
		time = overflow > 0 ? END_TIMESTAMP : MIN_TIMESTAMP - 1;
	return at(pfo_integer_key(time, sizeof(Timestamp)));
}

static PfoKeyInterval
place_time(Oid column, Oid type, Datum value)
{
	Timestamp time;
	Span local;

	if (type == DATEOID || column == TIMESTAMPTZOID)
		return place_converted(column, type, value);
	time = DatumGetTimestamp(value);
	local = (Span){time, time};
	if (column == DATEOID && TIMESTAMP_NOT_FINITE(time))
		return place_integer(sizeof(DateADT), time < 0 ? DATEVAL_NOBEGIN : DATEVAL_NOEND);
	if (type == TIMESTAMPTZOID && !TIMESTAMP_NOT_FINITE(time) &&
		!find_local_times(time, &local))
		return anywhere;
	if (column == DATEOID)
		return (PfoKeyInterval){
			pfo_integer_key(day_of(local.from - 1) + 1, sizeof(DateADT)),
			pfo_integer_key(day_of(local.to), sizeof(DateADT)), local.from != local.to};
	return (PfoKeyInterval){pfo_integer_key(local.from, sizeof(Timestamp)),
							pfo_integer_key(local.to, sizeof(Timestamp)),
							local.from != local.to};
}

/* 0 for any other type. */
static int
integer_bytes(Oid type)
{
	return type == INT2OID ? 2 : type == INT4OID ? 4 : type == INT8OID ? 8 : 0;
}

static bool
is_time(Oid type)
{
	return type == DATEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

PfoKeyInterval
pfo_key_interval(PfoColumnType column, Oid type, Datum value)
{
	PfoKeyInterval place;

	if (integer_bytes(column.type) > 0 && integer_bytes(type) > 0)
		return place_integer(integer_bytes(column.type),
							 type == INT2OID   ? DatumGetInt16(value)
							 : type == INT4OID ? DatumGetInt32(value)
											   : DatumGetInt64(value));
	if (column.type == FLOAT4OID && type == FLOAT8OID)
		return place_among_reals(DatumGetFloat8(value));
	if (column.type == FLOAT8OID && type == FLOAT4OID)
		return pfo_key_interval(column, FLOAT8OID, Float8GetDatum(DatumGetFloat4(value)));
	if (column.type != type)
		return is_time(column.type) && is_time(type)
				   ? place_time(column.type, type, value)
				   : anywhere;
	place = at(pfo_scalar_key(type, column.collation, value));
	place.shared = type == NUMERICOID && pfo_numeric_key_is_shared(place.first);
	return place;
}
