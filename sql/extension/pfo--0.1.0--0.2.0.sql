\echo Use "ALTER EXTENSION pfo UPDATE TO '0.2.0'" to load this file. \quit

-- Brings the catalog of pfo 0.1.0 to that of a fresh 0.2.0. It is released: do not change it.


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

-- Three functions gain arguments or result columns at their ends. No command does that:
-- dropping a function would lose its grants and the views built on it, and a second one
-- with more defaults would make every call ambiguous. So each takes over the declaration
-- of a model, in place.
CREATE FUNCTION pfo_recall_model(index regclass, k int DEFAULT 10, samples int DEFAULT 100,
	filter text DEFAULT NULL, queries text DEFAULT NULL)
	RETURNS float8
	AS 'MODULE_PATHNAME', 'pfo_recall' LANGUAGE C;
CREATE FUNCTION pfo_tune_model(index regclass, recall float8 DEFAULT 0.95, k int DEFAULT 10,
	samples int DEFAULT 100, filter text DEFAULT NULL, queries text DEFAULT NULL)
	RETURNS TABLE (index regclass, effort float8, recall float8)
	AS 'MODULE_PATHNAME', 'pfo_tune' LANGUAGE C ROWS 1;
CREATE FUNCTION pfo_last_scan_model()
	RETURNS TABLE (buckets bigint, entries bigint, sketches bigint, bloom_skips bigint,
				   bloom_false_positives bigint, heap_reads bigint, filtered bigint,
				   late_rows bigint, forest_entries bigint, journal_entries bigint,
				   cuts bigint, skipped_entries bigint, skipped_buckets bigint)
	AS 'MODULE_PATHNAME', 'pfo_last_scan' LANGUAGE C STRICT PARALLEL RESTRICTED ROWS 1;

UPDATE pg_catalog.pg_proc released
SET (proisstrict, pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes,
		proargnames, proargdefaults)
	= (model.proisstrict, model.pronargs, model.pronargdefaults, model.proargtypes,
		model.proallargtypes, model.proargmodes, model.proargnames, model.proargdefaults)
FROM pg_catalog.pg_proc model, (VALUES
	('pfo_recall(regclass, int, int)'::pg_catalog.regprocedure,
		'pfo_recall_model(regclass, int, int, text, text)'::pg_catalog.regprocedure),
	('pfo_tune(regclass, float8, int, int)'::pg_catalog.regprocedure,
		'pfo_tune_model(regclass, float8, int, int, text, text)'::pg_catalog.regprocedure),
	('pfo_last_scan()'::pg_catalog.regprocedure, 'pfo_last_scan_model()'::pg_catalog.regprocedure)
) pair (released, model)
WHERE released.oid OPERATOR(pg_catalog.=) pair.released::pg_catalog.oid
	AND model.oid OPERATOR(pg_catalog.=) pair.model::pg_catalog.oid;

DROP FUNCTION pfo_recall_model(regclass, int, int, text, text),
	pfo_tune_model(regclass, float8, int, int, text, text), pfo_last_scan_model();

-- <=> is cosine distance as pgvector's clients spell it. The planner inlines these to
-- <~>, so every cosine index serves them. A real[] has no <=>: pgvector's vector casts
-- to real[] by itself, and would be drawn to it.

CREATE FUNCTION pfovec_cosine_alias(pfovec, pfovec) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <~> $2;
CREATE FUNCTION pfovec_cosine_alias(pfovec, float8[]) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <~> $2::pfovec;
CREATE FUNCTION pfosparse_cosine_alias(pfosparse, pfosparse) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <~> $2;

CREATE OPERATOR <=> (LEFTARG = pfovec, RIGHTARG = pfovec,
	FUNCTION = pfovec_cosine_alias, COMMUTATOR = <=>);
CREATE OPERATOR <=> (LEFTARG = pfovec, RIGHTARG = float8[],
	FUNCTION = pfovec_cosine_alias);
CREATE OPERATOR <=> (LEFTARG = pfosparse, RIGHTARG = pfosparse,
	FUNCTION = pfosparse_cosine_alias, COMMUTATOR = <=>);

-- The real[] operators are also what the server picks for a column of pgvector's type
-- vector. These let an index on that column serve them: see src/types/uncast.c.

CREATE FUNCTION pfoarray_cosine_distance_support(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
ALTER FUNCTION pfoarray_cosine_distance(real[], real[])
	SUPPORT pfoarray_cosine_distance_support;

CREATE FUNCTION pfoarray_l2_distance_support(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
ALTER FUNCTION pfoarray_l2_distance(real[], real[])
	SUPPORT pfoarray_l2_distance_support;

CREATE FUNCTION pfoarray_ip_distance_support(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
ALTER FUNCTION pfoarray_ip_distance(real[], real[])
	SUPPORT pfoarray_ip_distance_support;

CREATE FUNCTION pfoarray_in_cosine_ball_support(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
ALTER FUNCTION pfoarray_in_cosine_ball(real[], pfoball)
	SUPPORT pfoarray_in_cosine_ball_support;

CREATE FUNCTION pfoarray_in_l2_ball_support(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
ALTER FUNCTION pfoarray_in_l2_ball(real[], pfoball)
	SUPPORT pfoarray_in_l2_ball_support;

-- Euclidean distance for sparse vectors.

CREATE FUNCTION pfosparse_l2_describe(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS pfosparse_l2_ops FOR TYPE pfosparse USING pfo AS
	OPERATOR 1 <-> (pfosparse, pfosparse) FOR ORDER BY pg_catalog.float_ops,
	OPERATOR 2 <-@ (pfosparse, pfosparseball),
	FUNCTION 1 pfosparse_l2_describe(internal);
-- What pfo_recall and pfo_tune ask each shard of a distributed index.

CREATE FUNCTION pfo_measure(index regclass, recall float8 DEFAULT NULL, k int DEFAULT 10,
	samples int DEFAULT 100, filter text DEFAULT NULL, queries text DEFAULT NULL)
	RETURNS TABLE (weight float8, effort float8, recall float8)
	AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
COMMENT ON FUNCTION pfo_measure IS 'finds the effort that a recall needs, and stores nothing';
-- What the workers have to do, and which of them are at it.

CREATE FUNCTION pfo_upkeep_info(index regclass)
	RETURNS TABLE (task text, due_steps bigint, due_bytes bigint, worker_pids int[])
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 1;

CREATE VIEW pfo_upkeep AS
	SELECT i.indexrelid::pg_catalog.regclass AS index, info.*
	FROM pg_catalog.pg_index i, pfo_upkeep_info(i.indexrelid::pg_catalog.regclass) info
	WHERE pfo_inspectable(i.indexrelid::pg_catalog.regclass);
COMMENT ON VIEW pfo_upkeep IS 'the flushes, merges and shrinking that are due or running in each pfo index';

GRANT SELECT ON pfo_upkeep TO PUBLIC;

-- L1 distance <+>, as pgvector spells it, and its operator classes.

CREATE FUNCTION pfovec_l1_distance(pfovec, pfovec) RETURNS float8
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE OPERATOR <+> (LEFTARG = pfovec, RIGHTARG = pfovec,
	FUNCTION = pfovec_l1_distance, COMMUTATOR = <+>);
CREATE FUNCTION pfovec_l1_distance(pfovec, float8[]) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <+> $2::pfovec;
CREATE OPERATOR <+> (LEFTARG = pfovec, RIGHTARG = float8[],
	FUNCTION = pfovec_l1_distance);

CREATE FUNCTION pfovec_l1_describe(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS pfovec_l1_ops FOR TYPE pfovec USING pfo AS
	OPERATOR 1 <+> (pfovec, pfovec) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 pfovec_l1_describe(internal);

CREATE FUNCTION pfosparse_l1_distance(pfosparse, pfosparse) RETURNS float8
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE OPERATOR <+> (LEFTARG = pfosparse, RIGHTARG = pfosparse,
	FUNCTION = pfosparse_l1_distance, COMMUTATOR = <+>);

CREATE FUNCTION pfosparse_l1_describe(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS pfosparse_l1_ops FOR TYPE pfosparse USING pfo AS
	OPERATOR 1 <+> (pfosparse, pfosparse) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 pfosparse_l1_describe(internal);

-- Rows with several vectors. The distance is the sum, over the query's vectors, of the
-- least cosine distance to any of the row's. The planner inlines the form with one vector.

CREATE FUNCTION pfovec_maxsim_distance(pfovec[], pfovec[]) RETURNS float8
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 200;
CREATE OPERATOR <~> (LEFTARG = pfovec[], RIGHTARG = pfovec[],
	FUNCTION = pfovec_maxsim_distance);

CREATE FUNCTION pfovec_alone(pfovec) RETURNS pfovec[]
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION pfovec_maxsim_distance(pfovec[], pfovec) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <~> pfovec_alone($2);
CREATE OPERATOR <~> (LEFTARG = pfovec[], RIGHTARG = pfovec,
	FUNCTION = pfovec_maxsim_distance);

CREATE FUNCTION pfovec_maxsim_describe(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS pfovec_maxsim_ops DEFAULT FOR TYPE pfovec[] USING pfo AS
	OPERATOR 1 <~> (pfovec[], pfovec[]) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 pfovec_maxsim_describe(internal);
