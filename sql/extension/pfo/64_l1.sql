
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
