# A scan whose snapshots and journal are merged away, and their pages used again,
# while it stands between reading the metapage, or one row, and the next page.
# It takes a new cut, and still returns each of its 2,060 rows once.

setup
{
	CREATE TABLE items (n int, vec pfovec(2)) WITH (autovacuum_enabled = off);
	CREATE FUNCTION add(first int, last int) RETURNS void BEGIN ATOMIC
		INSERT INTO items SELECT n, ARRAY[n, n % 7] FROM generate_series(first, last) n;
	END;
	SELECT add(1, 2000);
	CREATE INDEX items_idx ON items USING pfo (vec pfovec_l2_ops) WITH (probes = 1);
	SELECT add(2001, 2030), pfo_flush('items_idx'), add(2031, 2060);
}
teardown { DROP FUNCTION add; DROP TABLE items; }

session writer
step hold
{
	DO $$ BEGIN
		PERFORM pg_advisory_lock(hashtext('scan-cut')), pg_advisory_lock(hashtext('scan-fetch'));
	END $$;
}
step reuse
{
	DO $$ BEGIN
		PERFORM pfo_merge('items_idx'), add(3001, 3040), pfo_merge('items_idx');
	END $$;
}
step release { DO $$ BEGIN PERFORM pg_advisory_unlock_all(); END $$; }

session reader
setup { SET enable_seqscan = off; SET enable_sort = off; }
step at_cut { SET pfo.test_points = 'scan-cut=pause'; }
step at_first_row { SET pfo.test_points = 'scan-fetch=pause@1'; }
step half_way { SET pfo.test_points = 'scan-fetch=pause@1000'; }
step scan
{
	SELECT count(*), count(DISTINCT n) AS different, max(n)
	FROM (SELECT n FROM items ORDER BY vec <-> '[0,0]'::pfovec) ordered;
}
step cuts { SELECT cuts > 1 AS cut_again FROM pfo_last_scan(); }

permutation hold at_cut scan reuse release cuts
permutation hold at_first_row scan reuse release cuts
permutation hold half_way scan reuse release cuts
