
-- Arrays of pgvector's vector, which have the layout of pfovec[]. Every name is
-- qualified, for the reason given at the top of the first part.
DO $script$
DECLARE
	here pg_catalog.name := pg_catalog.current_schema();
	path pg_catalog.text := pg_catalog.current_setting('search_path');
	pgvector pg_catalog.name;
BEGIN
	PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);

	SELECT nspname INTO STRICT pgvector
	FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'vector';

	EXECUTE format($$
		CREATE FUNCTION %1$I.pfo_vector_maxsim_distance(%2$I.vector[], %2$I.vector[])
			RETURNS float8 AS 'MODULE_PATHNAME', 'pfovec_maxsim_distance'
			LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 200;
		CREATE OPERATOR %1$I.<~> (LEFTARG = %2$I.vector[], RIGHTARG = %2$I.vector[],
			FUNCTION = %1$I.pfo_vector_maxsim_distance);

		CREATE FUNCTION %1$I.pfo_vector_alone(%2$I.vector) RETURNS %2$I.vector[]
			AS 'MODULE_PATHNAME', 'pfovec_alone' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
		CREATE FUNCTION %1$I.pfo_vector_maxsim_distance(%2$I.vector[], %1$I.vector_operand)
			RETURNS float8 IMMUTABLE STRICT PARALLEL SAFE
			RETURN $1 OPERATOR(%1$I.<~>) %1$I.pfo_vector_alone($2::%2$I.vector);
		CREATE OPERATOR %1$I.<~> (LEFTARG = %2$I.vector[], RIGHTARG = %1$I.vector_operand,
			FUNCTION = %1$I.pfo_vector_maxsim_distance);

		CREATE FUNCTION %1$I.pfo_vector_maxsim_describe(internal) RETURNS internal
			AS 'MODULE_PATHNAME', 'pfovec_maxsim_describe'
			LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
		CREATE OPERATOR CLASS %1$I.vector_maxsim_ops DEFAULT FOR TYPE %2$I.vector[] USING pfo AS
			OPERATOR 1 %1$I.<~> (%2$I.vector[], %2$I.vector[]) FOR ORDER BY float_ops,
			FUNCTION 1 %1$I.pfo_vector_maxsim_describe(internal);
	$$, here, pgvector);

	PERFORM set_config('search_path', path, true);
END
$script$;
