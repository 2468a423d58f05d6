\echo Use "ALTER EXTENSION pfo_vector UPDATE TO '0.2.0'" to load this file. \quit

-- Brings the catalog of pfo_vector 0.1.0 to that of a fresh 0.2.0. It is released: do not change it.


-- Queries that mix pgvector's types with pfo's, or with a plain list. Every name is
-- qualified, for the reason given at the top of the first part.
--
-- "vector <~> $1" and "$1 <~> vector" resolve to the real[] operator, and clients have
-- come to send a list for $1. An operator declared on vector would capture them, or
-- tie with that one. Declared on a domain it matches less exactly, and does neither.
DO $script$
DECLARE
	here pg_catalog.name := pg_catalog.current_schema();
	path pg_catalog.text := pg_catalog.current_setting('search_path');
	pfo pg_catalog.name;
	pgvector pg_catalog.name;
	only_vector boolean;
	metric record;
	list pg_catalog.text;
BEGIN
	PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);

	SELECT nspname INTO STRICT pfo
	FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'pfo';
	SELECT nspname, extversion ~ '^0[.][0-6][.]' INTO STRICT pgvector, only_vector
	FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'vector';

	EXECUTE format('CREATE DOMAIN %I.vector_operand AS %I.vector', here, pgvector);

	FOR metric IN
		SELECT * FROM (VALUES
			('cosine_distance', '<~>', '<~>', 'vector_cosine_ops'),
			('l2_distance', '<->', '<->', 'vector_l2_ops'),
			('ip_distance', '<#>', '<#>', 'vector_ip_ops'),
			('cosine_alias', '<=>', '<~>', NULL)
		) AS metrics (name, written, indexed, family)
	LOOP
		-- A vector column and a pfovec query. The two have one layout, so pfovec's
		-- code measures them, to the same bits as the real[] operators.
		IF metric.family IS NOT NULL THEN
			EXECUTE format($$
				CREATE FUNCTION %1$I.%3$I(%1$I.vector_operand, %2$I.pfovec) RETURNS float8
					AS 'MODULE_PATHNAME', %4$L
					LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
				CREATE OPERATOR %1$I.%5$s (LEFTARG = %1$I.vector_operand,
					RIGHTARG = %2$I.pfovec, FUNCTION = %1$I.%3$I);
				ALTER OPERATOR FAMILY %1$I.%6$I USING pfo ADD OPERATOR 1
					%1$I.%5$s (%1$I.vector_operand, %2$I.pfovec) FOR ORDER BY float_ops;
			$$, here, pfo, 'pfo_mixed_' || metric.name, 'pfovec_' || metric.name,
				metric.written, metric.family);
		END IF;

		-- A column of pfo's and a query of pgvector's. The planner inlines these.
		EXECUTE format($$
			CREATE FUNCTION %1$I.%4$I(%2$I.pfovec, %1$I.vector_operand) RETURNS float8
				IMMUTABLE STRICT PARALLEL SAFE
				RETURN $1 OPERATOR(%2$I.%6$s) $2::%3$I.vector::%2$I.pfovec;
			CREATE OPERATOR %1$I.%5$s (LEFTARG = %2$I.pfovec,
				RIGHTARG = %1$I.vector_operand, FUNCTION = %1$I.%4$I);
		$$, here, pfo, pgvector, 'pfo_mixed_' || metric.name, metric.written, metric.indexed);
		CONTINUE WHEN only_vector;
		EXECUTE format($$
			CREATE FUNCTION %1$I.%4$I(%2$I.pfosparse, %3$I.sparsevec) RETURNS float8
				IMMUTABLE STRICT PARALLEL SAFE
				RETURN $1 OPERATOR(%2$I.%6$s) $2::%2$I.pfosparse;
			CREATE OPERATOR %1$I.%5$s (LEFTARG = %2$I.pfosparse,
				RIGHTARG = %3$I.sparsevec, FUNCTION = %1$I.%4$I);
		$$, here, pfo, pgvector, 'pfo_mixed_' || metric.name, metric.written, metric.indexed);
	END LOOP;

	-- No real[] operator is spelled <=>, so these become pgvector's own.
	FOREACH list IN ARRAY ARRAY['float8[]', format('%I.pfovec', pfo)] LOOP
		EXECUTE format($$
			CREATE FUNCTION %1$I.pfo_mixed_cosine_alias(%1$I.vector_operand, %4$s)
				RETURNS float8 IMMUTABLE STRICT PARALLEL SAFE
				RETURN $1::%3$I.vector OPERATOR(%3$I.<=>) $2::%2$I.pfovec::%3$I.vector;
			CREATE OPERATOR %1$I.<=> (LEFTARG = %1$I.vector_operand, RIGHTARG = %4$s,
				FUNCTION = %1$I.pfo_mixed_cosine_alias);
		$$, here, pfo, pgvector, list);
	END LOOP;

	FOR metric IN
		SELECT * FROM (VALUES ('pfo_within', '<~@'), ('pfo_within_l2', '<-@'))
			AS metrics (within, search)
	LOOP
		EXECUTE format($$
			CREATE FUNCTION %1$I.%4$I(vec %2$I.pfovec_operand, query %1$I.vector_operand,
				radius float8) RETURNS boolean IMMUTABLE STRICT PARALLEL SAFE
				RETURN vec::%2$I.pfovec OPERATOR(%2$I.%5$s)
					%2$I.pfoball(query::%3$I.vector::%2$I.pfovec, radius);
		$$, here, pfo, pgvector, metric.within, metric.search);

		-- With a vector column, these lists would fit two functions for real[] equally.
		FOREACH list IN ARRAY ARRAY['numeric[]', 'int2[]', 'int4[]', 'int8[]'] LOOP
			EXECUTE format($$
				CREATE FUNCTION %1$I.%4$I(vec %1$I.vector_operand, query %6$s, radius float8)
					RETURNS boolean IMMUTABLE STRICT PARALLEL SAFE
					RETURN vec::%3$I.vector OPERATOR(%1$I.%5$s)
						%2$I.pfoball(query::%2$I.pfovec, radius);
			$$, here, pfo, pgvector, metric.within, metric.search, list);
		END LOOP;
	END LOOP;

	PERFORM set_config('search_path', path, true);
END
$script$;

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
