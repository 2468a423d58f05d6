-- What the workers have to do, and which of them are at it.

CREATE FUNCTION pfo_upkeep_info(index regclass)
	RETURNS TABLE (task text, due_steps bigint, due_bytes bigint, worker_pids int[])
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 1;

CREATE VIEW pfo_upkeep AS
	SELECT i.indexrelid::pg_catalog.regclass AS index, info.*
	FROM pg_catalog.pg_index i, pfo_upkeep_info(i.indexrelid::pg_catalog.regclass) info
	WHERE pfo_inspectable(i.indexrelid::pg_catalog.regclass);
COMMENT ON VIEW pfo_upkeep IS 'the flushes, merges and shrinking that are due or running in each pfo index';

GRANT SELECT ON pfo_upkeep TO PUBLIC;
