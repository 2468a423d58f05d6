
-- Further operator classes for the types and distances that came with pgvector 0.7.
-- Every name is qualified, for the reason given at the top of the first part.
DO $script$
DECLARE
	here pg_catalog.name := pg_catalog.current_schema();
	path pg_catalog.text := pg_catalog.current_setting('search_path');
	pfo pg_catalog.name;
	pgvector pg_catalog.name;
	only_vector boolean;
	class record;
	theirs pg_catalog.text;
	pair record;
BEGIN
	PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);

	SELECT nspname INTO STRICT pfo
	FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'pfo';
	SELECT nspname, extversion ~ '^0[.][0-6][.]' INTO STRICT pgvector, only_vector
	FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'vector';

	FOR class IN
		SELECT * FROM (VALUES
			(pgvector, 'sparsevec', 'l2', '<->', 'pfosparse',
				format('OPERATOR 2 %I.<-@ (%I.sparsevec, %I.pfosparseball),', here, pgvector, pfo)),
			(pgvector, 'vector', 'l1', '<+>', 'pfovec', ''),
			(pgvector, 'halfvec', 'l1', '<+>', 'pfohalf', ''),
			(pgvector, 'sparsevec', 'l1', '<+>', 'pfosparse', ''),
			('pg_catalog', 'bit', 'hamming', '<~>', 'pfobit', ''),
			('pg_catalog', 'bit', 'jaccard', '<%>', 'pfobit', '')
		) AS classes (home, type, metric, distance, c_prefix, search_member)
		WHERE NOT only_vector
	LOOP
		theirs := format('%I.%I', class.home, class.type);
		EXECUTE format($$
			CREATE FUNCTION %1$I.%2$I(internal) RETURNS internal
				AS 'MODULE_PATHNAME', %3$L LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
			CREATE OPERATOR CLASS %1$I.%4$I %9$s FOR TYPE %5$s USING pfo AS
				OPERATOR 1 %6$I.%7$s (%5$s, %5$s) FOR ORDER BY float_ops,
				%8$s
				FUNCTION 1 %1$I.%2$I(internal);
		$$, here, format('pfo_%s_%s_describe', class.type, class.metric),
			format('%s_%s_describe', class.c_prefix, class.metric),
			format('%s_%s_ops', class.type, class.metric),
			theirs, pgvector, class.distance, class.search_member,
			CASE WHEN class.metric = 'hamming' THEN 'DEFAULT' END);
	END LOOP;

	-- L1 distance between the two families of types, or to a plain list. The planner
	-- inlines each to the operator of the column's own type.
	FOR pair IN
		SELECT format(left_type, here, pfo, pgvector) AS left_type,
			format(right_type, here, pfo, pgvector) AS right_type,
			format(body, here, pfo, pgvector) AS body
		FROM (VALUES
			('%2$I.pfovec', '%1$I.vector_operand',
				'$1 OPERATOR(%2$I.<+>) $2::%3$I.vector::%2$I.pfovec'),
			('%2$I.pfosparse', '%3$I.sparsevec', '$1 OPERATOR(%2$I.<+>) $2::%2$I.pfosparse'),
			('%1$I.vector_operand', '%2$I.pfovec',
				'$1::%3$I.vector OPERATOR(%3$I.<+>) $2::%3$I.vector'),
			('%1$I.vector_operand', 'float8[]',
				'$1::%3$I.vector OPERATOR(%3$I.<+>) $2::%2$I.pfovec::%3$I.vector')
		) AS pairs (left_type, right_type, body)
		WHERE NOT only_vector
	LOOP
		EXECUTE format($$
			CREATE FUNCTION %1$I.pfo_mixed_l1_distance(%2$s, %3$s) RETURNS float8
				IMMUTABLE STRICT PARALLEL SAFE RETURN %4$s;
			CREATE OPERATOR %1$I.<+> (LEFTARG = %2$s, RIGHTARG = %3$s,
				FUNCTION = %1$I.pfo_mixed_l1_distance);
		$$, here, pair.left_type, pair.right_type, pair.body);
	END LOOP;

	PERFORM set_config('search_path', path, true);
END
$script$;
