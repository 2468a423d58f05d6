-- Looking after an index. Each function checks the caller's rights itself.

CREATE FUNCTION pfo_check(index regclass) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION pfo_check IS 'verifies an index, and that it holds each live row once';

CREATE FUNCTION pfo_flush(index regclass) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION pfo_flush IS 'moves the journal into a snapshot';

CREATE FUNCTION pfo_merge(index regclass) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION pfo_merge IS 'flushes, and merges all snapshots into one';

CREATE FUNCTION pfo_recall(index regclass, k int DEFAULT 10, samples int DEFAULT 100,
	filter text DEFAULT NULL, queries text DEFAULT NULL)
	RETURNS float8
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION pfo_recall IS 'measures recall against exact search';

CREATE FUNCTION pfo_tune(index regclass, recall float8 DEFAULT 0.95, k int DEFAULT 10,
	samples int DEFAULT 100, filter text DEFAULT NULL, queries text DEFAULT NULL)
	RETURNS TABLE (index regclass, effort float8, recall float8)
	AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
COMMENT ON FUNCTION pfo_tune IS 'finds and stores the least effort that reaches a recall';

CREATE FUNCTION pfo_last_scan()
	RETURNS TABLE (buckets bigint, entries bigint, sketches bigint, bloom_skips bigint,
				   bloom_false_positives bigint, heap_reads bigint, filtered bigint,
				   late_rows bigint, forest_entries bigint, journal_entries bigint,
				   cuts bigint, skipped_entries bigint, skipped_buckets bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED ROWS 1;
COMMENT ON FUNCTION pfo_last_scan IS 'what this connection''s latest index scan did';

