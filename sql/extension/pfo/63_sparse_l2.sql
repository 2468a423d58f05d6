
-- Euclidean distance for sparse vectors.

CREATE FUNCTION pfosparse_l2_describe(internal) RETURNS internal
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS pfosparse_l2_ops FOR TYPE pfosparse USING pfo AS
	OPERATOR 1 <-> (pfosparse, pfosparse) FOR ORDER BY pg_catalog.float_ops,
	OPERATOR 2 <-@ (pfosparse, pfosparseball),
	FUNCTION 1 pfosparse_l2_describe(internal);
