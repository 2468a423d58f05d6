-- What pfo_recall and pfo_tune ask each shard of a distributed index.

CREATE FUNCTION pfo_measure(index regclass, recall float8 DEFAULT NULL, k int DEFAULT 10,
	samples int DEFAULT 100, filter text DEFAULT NULL, queries text DEFAULT NULL)
	RETURNS TABLE (weight float8, effort float8, recall float8)
	AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
COMMENT ON FUNCTION pfo_measure IS 'finds the effort that a recall needs, and stores nothing';
