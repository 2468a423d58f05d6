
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
