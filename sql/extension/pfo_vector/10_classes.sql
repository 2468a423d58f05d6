\echo Use "CREATE EXTENSION pfo_vector" to load this file. \quit

-- Operator classes, radius queries and casts for pgvector's types.
--
-- This runs as a superuser, perhaps into a schema where others can create objects,
-- so every name is qualified: a look-alike type would have its bytes read as a
-- vector. The schemas of pfo and pgvector are known only now, hence format().
DO $script$
DECLARE
	here pg_catalog.name := pg_catalog.current_schema();
	path pg_catalog.text := pg_catalog.current_setting('search_path');
	pfo pg_catalog.name;
	pgvector pg_catalog.name;
	only_vector boolean;
	kind record;
	metric record;
	theirs pg_catalog.text;
	ours pg_catalog.text;
	ball pg_catalog.text;
	symbol pg_catalog.text;
	search_member pg_catalog.text;
BEGIN
	PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);

	SELECT nspname INTO STRICT pfo
	FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'pfo';
	-- halfvec and sparsevec came with pgvector 0.7.
	SELECT nspname, extversion ~ '^0[.][0-6][.]' INTO STRICT pgvector, only_vector
	FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'vector';

	FOR kind IN
		SELECT * FROM (VALUES
			('vector', 'pfovec', 'pfoball', 'pfovec'),
			('halfvec', 'pfovec', 'pfoball', 'pfohalf'),
			('sparsevec', 'pfosparse', 'pfosparseball', 'pfosparse')
		) AS kinds (name, counterpart, ball, c_prefix)
		WHERE name = 'vector' OR NOT only_vector
	LOOP
		theirs := format('%I.%I', pgvector, kind.name);
		ours := format('%I.%I', pfo, kind.counterpart);
		ball := format('%I.%I', pfo, kind.ball);

		IF kind.name = 'halfvec' THEN
			EXECUTE format($$
				CREATE FUNCTION %1$I.pfovec_from_half(%2$s) RETURNS %3$s
					AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
				CREATE FUNCTION %1$I.pfovec_to_half(%3$s) RETURNS %2$s
					IMMUTABLE STRICT PARALLEL SAFE
					RETURN %4$I.array_to_halfvec(%5$I.pfovec_to_real($1), -1, true);
				CREATE CAST (%2$s AS %3$s)
					WITH FUNCTION %1$I.pfovec_from_half(%2$s) AS ASSIGNMENT;
				CREATE CAST (%3$s AS %2$s)
					WITH FUNCTION %1$I.pfovec_to_half(%3$s) AS ASSIGNMENT;
			$$, here, theirs, ours, pgvector, pfo);
		ELSE
			-- The two types have one layout and obey the same limits.
			EXECUTE format($$
				CREATE CAST (%1$s AS %2$s) WITHOUT FUNCTION AS ASSIGNMENT;
				CREATE CAST (%2$s AS %1$s) WITHOUT FUNCTION AS ASSIGNMENT;
			$$, theirs, ours);
		END IF;

		FOR metric IN
			SELECT * FROM (VALUES
				('cosine', '<=>', '<~@', 'pfo_within'),
				('l2', '<->', '<-@', 'pfo_within_l2'),
				('ip', '<#>', NULL, NULL)
			) AS metrics (name, distance, search, within)
		LOOP
			symbol := format('%s_in_%s_ball', kind.c_prefix, metric.name);
			search_member := '';
			IF metric.search IS NOT NULL THEN
				EXECUTE format($$
					CREATE FUNCTION %1$I.%2$I(%3$s, %4$s) RETURNS boolean
						AS 'MODULE_PATHNAME', %2$L
						LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
					CREATE OPERATOR %1$I.%5$s (LEFTARG = %3$s, RIGHTARG = %4$s,
						FUNCTION = %1$I.%2$I, RESTRICT = %6$I.%7$I, JOIN = contjoinsel);
					CREATE FUNCTION %1$I.%8$I(vec %3$s, query %3$s, radius float8)
						RETURNS boolean IMMUTABLE STRICT PARALLEL SAFE
						RETURN vec OPERATOR(%1$I.%5$s) %4$s(query::%9$s, radius);
				$$, here, symbol, theirs, ball, metric.search,
					pfo, format('pfo_%s_ball_sel', metric.name), metric.within, ours);
				search_member := format('OPERATOR 2 %I.%s (%s, %s),',
					here, metric.search, theirs, ball);
			END IF;

			CONTINUE WHEN kind.name = 'sparsevec' AND metric.name = 'l2';
			symbol := format('%s_%s_describe', kind.c_prefix, metric.name);
			EXECUTE format($$
				CREATE FUNCTION %1$I.%2$I(internal) RETURNS internal
					AS 'MODULE_PATHNAME', %3$L LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
				CREATE OPERATOR CLASS %1$I.%4$I %5$s FOR TYPE %6$s USING pfo AS
					OPERATOR 1 %7$I.%8$s (%6$s, %6$s) FOR ORDER BY float_ops,
					%9$s
					FUNCTION 1 %1$I.%2$I(internal);
			$$, here, format('pfo_%s_%s_describe', kind.name, metric.name), symbol,
				format('%s_%s_ops', kind.name, metric.name),
				CASE WHEN metric.name = 'cosine' THEN 'DEFAULT' END,
				theirs, pgvector, metric.distance, search_member);
		END LOOP;
	END LOOP;

	-- The next part finds the extension's schema by it.
	PERFORM set_config('search_path', path, true);
END
$script$;
