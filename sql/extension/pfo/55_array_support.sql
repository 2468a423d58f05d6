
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
