"""Queries on an index with filter columns, at default settings: recall, reads and plans."""

import numpy as np
import pytest
from vectors import FILLS, RECALL, Table, column, last_scan, literal, plan, topics, value

ROWS = 20_000
VECTORS = topics(ROWS + 60, 24)
BASE, QUERIES = VECTORS[:ROWS], VECTORS[ROWS:]
NEAR = f"vec <~> '{literal(QUERIES[0])}'"

# "side" follows the vector, so its ranges lie far from most queries.
FILTERS = [
    "tenant < 50",
    "tenant = 7",
    "tenant IN (1, 2, 3)",
    "tenant = 7 OR side > 1.5",
    "side > 1",
    "side BETWEEN -0.1 AND 0.1",
    "tags && '{3}' AND tenant >= 90",
]


def create(db, how, rows=ROWS):
    items = Table(db, BASE[:rows])
    db.execute("""ALTER TABLE items
        ADD tenant int GENERATED ALWAYS AS (id % 100) STORED,
        ADD tags int[] GENERATED ALWAYS AS (ARRAY[id % 7, id % 11]) STORED,
        ADD side real GENERATED ALWAYS AS ((vec::real[])[1] + (vec::real[])[2]) STORED""")
    index = "CREATE INDEX items_pfo ON items USING pfo (vec, tenant, tags, side)"
    db.execute("BEGIN")
    if how == "streamed":
        db.execute(f"{index} WITH (flush_rows = 3000)")
    items.load()
    if how == "built":
        db.execute(index)
    db.execute("ANALYZE items")
    return items


@pytest.mark.parametrize("how", FILLS)
def test_recall_holds_and_no_failing_row_is_read(db, how):
    items = create(db, how)
    for where in FILTERS:
        chosen = plan(db, f"SELECT id FROM items WHERE {where} ORDER BY {NEAR} LIMIT 10")
        assert "Index Scan using items_pfo" in chosen and "Index Cond" in chosen
        assert "Filter" not in chosen
        assert items.recall(QUERIES, where=where) >= RECALL, where
        items.search(QUERIES[0], where=where)
        scan = last_scan(db)
        assert scan.filtered == 0 and scan.heap_reads < 30 and scan.skipped_entries > 0, where


def test_parameters_outer_rows_and_policies(db):
    create(db, "streamed", 3000)

    def exact(where):
        return column(db, f"SELECT id FROM items WHERE {where} ORDER BY ({NEAR}) + 0 LIMIT 5")

    def served(query):
        found = column(db, query)
        with db.transaction(force_rollback=True):
            db.execute("RESET ROLE")
            assert last_scan(db).filtered == 0 < last_scan(db).skipped_entries
        return found

    db.execute(f"""SET plan_cache_mode = force_generic_plan;
        PREPARE optional(text) AS SELECT id FROM items WHERE $1 = '' OR tenant = $1::int
        ORDER BY {NEAR} LIMIT 5""")
    assert served("EXECUTE optional('7')") == exact("tenant = 7")
    assert column(db, "EXECUTE optional('')") == exact("true")

    each = f"SELECT id FROM items WHERE tenant = n ORDER BY {NEAR} LIMIT 5"
    lateral = f"SELECT id FROM generate_series(1, 2) n, LATERAL ({each}) near"
    assert served(lateral) == exact("tenant = 1") + exact("tenant = 2")

    wanted = exact("tenant = 9 AND tags @> '{2}'")
    db.execute("""
        CREATE ROLE one_tenant; GRANT SELECT ON items TO one_tenant;
        ALTER TABLE items ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON items USING (tenant = current_setting('app.tenant')::int);
        SET LOCAL app.tenant = 9; SET LOCAL ROLE one_tenant""")
    assert served(f"SELECT id FROM items ORDER BY {NEAR} LIMIT 5") == exact("true")

    # This operator is not leakproof, so it is tested on the rows that the policy passes.
    tagged = f"SELECT id FROM items WHERE tags @> '{{2}}' ORDER BY {NEAR} LIMIT 5"
    assert column(db, tagged) == wanted
    db.execute("RESET ROLE")
    assert last_scan(db).skipped_entries == 2970


def test_the_index_that_serves_more_is_chosen(db):
    create(db, "built", 3000)
    db.execute("CREATE INDEX bare ON items USING pfo (vec)")
    query = f"SELECT id FROM items WHERE tenant = 7 ORDER BY {NEAR} LIMIT 5"
    assert "using items_pfo" in plan(db, query)


def test_a_threshold_under_a_filter(db):
    items = create(db, "streamed")
    shares = []
    for query, exact in zip(QUERIES, items.exact(QUERIES, "tenant < 20"), strict=True):
        radius = np.sort(exact)[29:31].mean()
        near = f"vec <~> '{literal(query)}'"
        rows = f"SELECT id FROM items WHERE tenant < 20 AND 1 - ({near}) > {1 - radius}"
        found = column(db, f"{rows} ORDER BY {near}")
        assert found == sorted(found, key=exact.__getitem__) and exact[found].max() < radius
        assert last_scan(db).heap_reads < 100
        shares.append(len(found) / 30)
    assert np.mean(shares) >= RECALL
    assert value(db, f"SELECT count(*) FROM ({rows}) unordered") == 30
