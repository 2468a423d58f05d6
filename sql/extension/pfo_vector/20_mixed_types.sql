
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
