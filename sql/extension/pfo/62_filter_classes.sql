
-- Operator classes for the filter columns that follow an index's vector. Strategies
-- 3 to 7 are <, <=, =, >= and >, 8 is && and 9 is @>. The types that can be compared
-- with one another share a family. None needs a support function.

CREATE OPERATOR FAMILY pfo_integer_ops USING pfo;
CREATE OPERATOR CLASS pfo_int2_ops DEFAULT FOR TYPE int2
	USING pfo FAMILY pfo_integer_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
CREATE OPERATOR CLASS pfo_int4_ops DEFAULT FOR TYPE int4
	USING pfo FAMILY pfo_integer_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
CREATE OPERATOR CLASS pfo_int8_ops DEFAULT FOR TYPE int8
	USING pfo FAMILY pfo_integer_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
ALTER OPERATOR FAMILY pfo_integer_ops USING pfo ADD
	OPERATOR 3 < (int2, int4), OPERATOR 4 <= (int2, int4), OPERATOR 5 = (int2, int4),
	OPERATOR 6 >= (int2, int4), OPERATOR 7 > (int2, int4),
	OPERATOR 3 < (int2, int8), OPERATOR 4 <= (int2, int8), OPERATOR 5 = (int2, int8),
	OPERATOR 6 >= (int2, int8), OPERATOR 7 > (int2, int8),
	OPERATOR 3 < (int4, int2), OPERATOR 4 <= (int4, int2), OPERATOR 5 = (int4, int2),
	OPERATOR 6 >= (int4, int2), OPERATOR 7 > (int4, int2),
	OPERATOR 3 < (int4, int8), OPERATOR 4 <= (int4, int8), OPERATOR 5 = (int4, int8),
	OPERATOR 6 >= (int4, int8), OPERATOR 7 > (int4, int8),
	OPERATOR 3 < (int8, int2), OPERATOR 4 <= (int8, int2), OPERATOR 5 = (int8, int2),
	OPERATOR 6 >= (int8, int2), OPERATOR 7 > (int8, int2),
	OPERATOR 3 < (int8, int4), OPERATOR 4 <= (int8, int4), OPERATOR 5 = (int8, int4),
	OPERATOR 6 >= (int8, int4), OPERATOR 7 > (int8, int4);

CREATE OPERATOR FAMILY pfo_float_ops USING pfo;
CREATE OPERATOR CLASS pfo_float4_ops DEFAULT FOR TYPE float4
	USING pfo FAMILY pfo_float_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
CREATE OPERATOR CLASS pfo_float8_ops DEFAULT FOR TYPE float8
	USING pfo FAMILY pfo_float_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
ALTER OPERATOR FAMILY pfo_float_ops USING pfo ADD
	OPERATOR 3 < (float4, float8), OPERATOR 4 <= (float4, float8),
	OPERATOR 5 = (float4, float8),
	OPERATOR 6 >= (float4, float8), OPERATOR 7 > (float4, float8),
	OPERATOR 3 < (float8, float4), OPERATOR 4 <= (float8, float4),
	OPERATOR 5 = (float8, float4),
	OPERATOR 6 >= (float8, float4), OPERATOR 7 > (float8, float4);

CREATE OPERATOR FAMILY pfo_datetime_ops USING pfo;
CREATE OPERATOR CLASS pfo_date_ops DEFAULT FOR TYPE date
	USING pfo FAMILY pfo_datetime_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
CREATE OPERATOR CLASS pfo_timestamp_ops DEFAULT FOR TYPE timestamp
	USING pfo FAMILY pfo_datetime_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
CREATE OPERATOR CLASS pfo_timestamptz_ops DEFAULT FOR TYPE timestamptz
	USING pfo FAMILY pfo_datetime_ops AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;
ALTER OPERATOR FAMILY pfo_datetime_ops USING pfo ADD
	OPERATOR 3 < (date, timestamp), OPERATOR 4 <= (date, timestamp),
	OPERATOR 5 = (date, timestamp),
	OPERATOR 6 >= (date, timestamp), OPERATOR 7 > (date, timestamp),
	OPERATOR 3 < (date, timestamptz), OPERATOR 4 <= (date, timestamptz),
	OPERATOR 5 = (date, timestamptz),
	OPERATOR 6 >= (date, timestamptz), OPERATOR 7 > (date, timestamptz),
	OPERATOR 3 < (timestamp, date), OPERATOR 4 <= (timestamp, date),
	OPERATOR 5 = (timestamp, date),
	OPERATOR 6 >= (timestamp, date), OPERATOR 7 > (timestamp, date),
	OPERATOR 3 < (timestamp, timestamptz), OPERATOR 4 <= (timestamp, timestamptz),
	OPERATOR 5 = (timestamp, timestamptz),
	OPERATOR 6 >= (timestamp, timestamptz), OPERATOR 7 > (timestamp, timestamptz),
	OPERATOR 3 < (timestamptz, date), OPERATOR 4 <= (timestamptz, date),
	OPERATOR 5 = (timestamptz, date),
	OPERATOR 6 >= (timestamptz, date), OPERATOR 7 > (timestamptz, date),
	OPERATOR 3 < (timestamptz, timestamp), OPERATOR 4 <= (timestamptz, timestamp),
	OPERATOR 5 = (timestamptz, timestamp),
	OPERATOR 6 >= (timestamptz, timestamp), OPERATOR 7 > (timestamptz, timestamp);

CREATE OPERATOR CLASS pfo_numeric_ops DEFAULT FOR TYPE numeric USING pfo AS
	OPERATOR 3 <, OPERATOR 4 <=, OPERATOR 5 =, OPERATOR 6 >=, OPERATOR 7 >;

CREATE OPERATOR CLASS pfo_bool_ops DEFAULT FOR TYPE bool USING pfo AS OPERATOR 5 =;
CREATE OPERATOR CLASS pfo_text_ops DEFAULT FOR TYPE text USING pfo AS OPERATOR 5 =;
CREATE OPERATOR CLASS pfo_uuid_ops DEFAULT FOR TYPE uuid USING pfo AS OPERATOR 5 =;
CREATE OPERATOR CLASS pfo_jsonb_ops DEFAULT FOR TYPE jsonb USING pfo AS OPERATOR 9 @>;

-- Enums and arrays. Every other type lands here as well, so that CREATE INDEX can say
-- what to do about it.
CREATE OPERATOR CLASS pfo_any_ops DEFAULT FOR TYPE anyelement USING pfo AS
	OPERATOR 5 = (anyenum, anyenum),
	OPERATOR 8 && (anyarray, anyarray),
	OPERATOR 9 @> (anyarray, anyarray);

-- A real[] takes this class by default wherever it stands, and is a filter column
-- unless it comes first.
ALTER OPERATOR FAMILY pfoarray_cosine_ops USING pfo ADD
	OPERATOR 8 && (anyarray, anyarray),
	OPERATOR 9 @> (anyarray, anyarray);
