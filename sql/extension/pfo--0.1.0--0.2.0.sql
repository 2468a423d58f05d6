\echo Use "ALTER EXTENSION pfo UPDATE TO '0.2.0'" to load this file. \quit

-- Brings the catalog of pfo 0.1.0 to that of a fresh 0.2.0. The build replaces each
-- line "\ir pfo/PART.sql" with that part of the install script.

\ir pfo/62_filter_classes.sql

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
\ir pfo/27_cosine_alias.sql
\ir pfo/55_array_support.sql
\ir pfo/63_sparse_l2.sql
\ir pfo/82_measure.sql
\ir pfo/92_upkeep_view.sql
\ir pfo/64_l1.sql
\ir pfo/65_several.sql
