-- Index options, settings, and what the access method refuses.
CREATE TABLE items (id int, vec pfovec(3), other pfovec(3));
INSERT INTO items SELECT n, ARRAY[n, 1, 2] FROM generate_series(1, 50) n;

-- Every option at its least, then at its most.
CREATE INDEX lowest ON items USING pfo (vec pfovec_l2_ops) WITH (tables = 1, partition_bits = 0,
	tree_bits = 0, bucket_size = 1, fanout = 2, key_bits = 1, sketch_bits = 4, seed = 0,
	flush_rows = 16, probes = 0, effort = 0.01, fitted = off);
CREATE INDEX highest ON items USING pfo (vec pfovec_ip_ops) WITH (tables = 128, partition_bits = 8,
	tree_bits = 8, bucket_size = 1024, fanout = 1024, key_bits = 32, sketch_bits = 8,
	seed = 2147483647, flush_rows = 1000000, probes = 1000000, effort = 1000, fitted = off);
INSERT INTO items SELECT n, ARRAY[n, 1, 2] FROM generate_series(51, 100) n;
SELECT pfo_check('lowest'), pfo_check('highest');
SET enable_sort = off;
SELECT id FROM items ORDER BY vec <-> '[50.2,1,2]' LIMIT 3;
SELECT id FROM items ORDER BY vec <#> '[1,0,0]' LIMIT 3;

-- Options that shape stored data wait for REINDEX.
ALTER INDEX lowest SET (fitted = on, seed = 9, sketch_bits = 8, partition_bits = 2, key_bits = 20);
INSERT INTO items VALUES (101, '[50.25,1,2]');
SELECT pfo_merge('lowest'), pfo_check('lowest');
SELECT id FROM items ORDER BY vec <-> '[50.2,1,2]' LIMIT 3;
SELECT kind, (SELECT count(*) FROM pfo_actors a WHERE a.index = s.index) AS actors
FROM pfo_snapshots s WHERE index = 'lowest'::regclass;
REINDEX INDEX lowest;
SELECT kind, (SELECT count(*) FROM pfo_actors a WHERE a.index = s.index) AS actors
FROM pfo_snapshots s WHERE index = 'lowest'::regclass;

CREATE INDEX ON items USING pfo (vec) WITH (tables = 0);
CREATE INDEX ON items USING pfo (vec) WITH (tables = 129);
CREATE INDEX ON items USING pfo (vec) WITH (partition_bits = 9);
CREATE INDEX ON items USING pfo (vec) WITH (tree_bits = -1);
CREATE INDEX ON items USING pfo (vec) WITH (bucket_size = 0);
CREATE INDEX ON items USING pfo (vec) WITH (fanout = 100);
CREATE INDEX ON items USING pfo (vec) WITH (key_bits = 33);
CREATE INDEX ON items USING pfo (vec) WITH (key_bits = 4);
CREATE INDEX ON items USING pfo (vec) WITH (sketch_bits = 6);
CREATE INDEX ON items USING pfo (vec) WITH (flush_rows = 15);
CREATE INDEX ON items USING pfo (vec) WITH (probes = -1);
CREATE INDEX ON items USING pfo (vec) WITH (effort = 0);
CREATE INDEX ON items USING pfo (vec) WITH (m = 16, ef_construction = 64);
CREATE INDEX ON items USING pfo (vec) WITH (effort = 2, lists = 100);
ALTER INDEX lowest SET (ef_construction = 64);
CREATE INDEX ON items USING pfo (vec) WITH (effort = 'NaN');
CREATE INDEX ON items USING pfo (vec) WITH (fitted = maybe);
CREATE INDEX ON items USING pfo (vec) WITH (lists = 100);
ALTER INDEX lowest SET (fanout = 3);

-- An entry must fit a page, whether the size is declared or comes with the first row.
CREATE TABLE wide (declared pfovec(16000), undeclared pfovec);
CREATE INDEX ON wide USING pfo (declared) WITH (sketch_bits = 8);
CREATE INDEX ON wide USING pfo (undeclared) WITH (sketch_bits = 8);
INSERT INTO wide (undeclared) VALUES (array_fill(1, ARRAY[16000]));

CREATE INDEX ON items USING pfo (vec, other);
CREATE INDEX ON items USING pfo (vec) INCLUDE (id);
CREATE UNIQUE INDEX ON items USING pfo (vec);
CREATE INDEX ON items USING pfo (vec DESC);
CREATE INDEX ON items USING pfo (id);
CREATE INDEX ON items USING pfo (vec pfosparse_ip_ops);
CLUSTER items USING lowest;

-- The hints of these name the choices, which the server words differently in each version.
\set VERBOSITY sqlstate
SET pfo.probes = -1;
SET pfo.late_rows = never;
SET pfo.simd = mmx;
SET pfo.max_workers = 1;
SET pfo.probe = 1;
\set VERBOSITY default

DROP TABLE items, wide;
