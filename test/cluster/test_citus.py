"""A Citus coordinator and two workers, set up and queried by the SQL in docs/scaling.md."""

import contextlib
import re
import threading
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import manual
import numpy as np
import psycopg
import pytest
from vectors import RECALL, column, distances, literal, records, share_found, split, topics, value

from bench.load import copy_vectors
from tools.harness import wait_until
from tools.harness.citus import citus_node

pytestmark = pytest.mark.slow

# Each shard must be too large to be searched whole.
ROWS, QUERIES, DIMS, SHARDS, TENANTS = 32_000, 20, 32, 4, 64
BASE, SAMPLES = split(topics(ROWS + QUERIES, DIMS), QUERIES)
EXACT = distances(BASE, SAMPLES, "cosine")
IDS = np.arange(ROWS)

SETTINGS = {"fsync": "off", "jit": "off", "autovacuum": "off"}
# Of each node. pfo's hooks are set while a query is being planned, but on the last at the start.
LIBRARIES = ["citus", "citus, auto_explain", "citus, pfo, auto_explain"]

Citus = namedtuple("Citus", "coordinator workers")


def block(title):
    return manual.block("docs/scaling.md", title).replace("(384)", f"({DIMS})")


@pytest.fixture(scope="module")
def citus(sandbox):
    if not sandbox.has_extension("citus"):
        pytest.skip("this server has no Citus")
    coordinator, *workers = nodes = [citus_node(sandbox, SETTINGS, each) for each in LIBRARIES]
    for node in nodes:
        manual.psql(node, block("On every node"))
    hosts = dict(zip(["coordinator", "worker1", "worker2"], [n.host for n in nodes], strict=True))
    manual.psql(coordinator, block("Join the nodes") + block("Distribute a table"), **hosts)
    with coordinator.connect() as conn:
        conn.execute("CREATE TABLE given (id int, vec pfovec)")
        copy_vectors(conn, "given", BASE)
        conn.execute(
            f"INSERT INTO items SELECT id % {TENANTS}, id, jsonb_build_object('third', id % 3), vec"
            " FROM given"
        )
        conn.execute(
            "CREATE TABLE tenants AS SELECT DISTINCT tenant, tenant < 32 AS paying FROM items"
        )
        conn.execute("SELECT create_reference_table('tenants'), pfo_merge('items_vec')")
        conn.execute("ANALYZE items, tenants")
    for worker in workers:
        worker.configure({"auto_explain.log_min_duration": 0})
    yield Citus(coordinator, workers)
    for node in nodes:
        node.destroy()


@pytest.fixture
def conn(citus):
    with citus.coordinator.connect(cursor_factory=psycopg.RawCursor) as conn:
        yield conn


@contextlib.contextmanager
def index_scans(citus, index="items_vec"):
    """Gives a list, and fills it with the shard of each scan in the workers' logged plans."""
    starts = [len(worker.log()) for worker in citus.workers]
    yield (shards := [])
    for worker, start in zip(citus.workers, starts, strict=True):
        shards += re.findall(rf"Index Scan using {index}_(\d+)\b", worker.log(start))


def recall(conn, statement, *params, passing=IDS >= 0, send=np.ndarray.tolist):
    """psycopg prepares the statement from its sixth run on."""
    answers = [column(conn, statement, [send(query), *params]) for query in SAMPLES]
    truth = np.where(passing, EXACT, np.inf)
    return np.mean([share_found(*each, 10) for each in zip(answers, truth, strict=True)])


def on_shards(conn, command, table="items"):
    rows = records(conn, "SELECT * FROM run_command_on_placements($1, $2)", [table, command])
    assert all(row.success for row in rows), rows
    return [row.result for row in rows]


def options_of_shards(conn):
    return on_shards(
        conn,
        "SELECT pg_get_indexdef(indexrelid) FROM pg_index"
        " WHERE indrelid = '%s'::regclass AND NOT indisprimary",
    )


def shard_of(conn, tenant):
    shard = value(conn, "SELECT get_shard_id_for_distribution_column('items', $1::int)", [tenant])
    return shard, value(conn, "SELECT nodename FROM citus_shards WHERE shardid = $1", [shard])


@pytest.mark.parametrize("send", [literal, np.ndarray.tolist], ids=["text", "list"])
def test_every_shard_uses_its_index(citus, conn, send):
    with index_scans(citus) as shards:
        assert recall(conn, block("All shards"), send=send) >= RECALL
    assert [shards.count(shard) for shard in set(shards)] == [QUERIES] * SHARDS


def test_one_tenants_query_goes_to_one_shard(citus, conn):
    with index_scans(citus) as shards:
        assert recall(conn, block("One tenant"), 7, passing=IDS % TENANTS == 7) >= RECALL
    assert shards == [str(shard_of(conn, 7)[0])] * QUERIES


FORMS = {
    "offset": ("ORDER BY vec <=> $1 LIMIT 10 OFFSET 0", IDS >= 0),
    "filter column": ("WHERE tenant < 48 ORDER BY vec <=> $1 LIMIT 10", IDS % TENANTS < 48),
    "other column": ("WHERE id % 5 > 0 ORDER BY vec <=> $1 LIMIT 10", IDS % 5 > 0),
    "radius": ("WHERE pfo_within(vec, $1, 0.9) ORDER BY vec <=> $1 LIMIT 10", IDS >= 0),
    "join": (
        "JOIN tenants USING (tenant) WHERE paying ORDER BY vec <=> $1 LIMIT 10",
        IDS % TENANTS < 32,
    ),
    "json": ("WHERE meta->>'third' = '0' ORDER BY vec <=> $1 LIMIT 10", IDS % 3 == 0),
    "similarity": ("ORDER BY 1 - (vec <=> $1) DESC LIMIT 10", IDS >= 0),
    "tie-break": ("ORDER BY vec <=> $1, id LIMIT 10", IDS >= 0),
    "threshold": ("WHERE vec <=> $1 < 0.9 ORDER BY vec <=> $1 LIMIT 10", IDS >= 0),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_query_reaches_the_indexes(citus, conn, form):
    clauses, passing = FORMS[form]
    with index_scans(citus) as shards:
        assert recall(conn, f"SELECT id FROM items {clauses}", passing=passing) >= RECALL
    assert len(shards) == QUERIES * SHARDS


def test_the_limit_and_the_vector_may_come_from_elsewhere(citus, conn):
    with index_scans(citus) as shards:
        assert recall(conn, block("All shards").replace("10", "$2"), 10) >= RECALL
        assert value(conn, block("Rows like a given one")) == 71
    assert len(shards) == (QUERIES + 1) * SHARDS


def test_a_reference_table(citus, conn):
    conn.execute(f"CREATE TABLE small AS SELECT id, vec::pfovec({DIMS}) FROM given WHERE id < 6000")
    conn.execute("CREATE INDEX small_vec ON small USING pfo (vec)")
    conn.execute("SELECT create_reference_table('small')")
    conn.execute("ANALYZE small")
    statement = block("All shards").replace("items", "small")
    assert recall(conn, statement, passing=IDS < 6000) >= RECALL
    with citus.workers[0].connect(cursor_factory=psycopg.RawCursor) as local:
        with index_scans(citus, "small_vec") as shards:
            assert recall(local, statement, passing=IDS < 6000) >= RECALL
        assert len(shards) == QUERIES
    conn.execute("INSERT INTO small VALUES (-1, $1)", [literal(SAMPLES[0])])
    conn.execute("SELECT pfo_check('small_vec'), pfo_flush('small_vec')")
    unflushed = "SELECT journal_entries FROM pfo_indexes WHERE \"table\" = '%s'::regclass"
    assert on_shards(conn, unflushed, "small") == ["0"] * 3
    conn.execute("DROP TABLE small")


def test_a_partitioned_table_with_odd_names(citus, conn):
    table, index = '"Ann\'s %s"."odd.table"', f'"Ann\'s %I index {"x" * 48}"'
    name = f'"Ann\'s %s".{index}'
    conn.execute(f"""
        CREATE SCHEMA "Ann's %s";
        CREATE TABLE {table} (id int, vec pfovec({DIMS})) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF {table} FOR VALUES FROM (0) TO (500);
        CREATE TABLE high PARTITION OF {table} DEFAULT""")
    conn.execute("SELECT create_distributed_table($1, 'id', shard_count => 2)", [table])
    conn.execute(f"CREATE INDEX {index} ON {table} USING pfo (vec)")
    assert value(conn, "SELECT pfo_recall($1)", [name]) is None
    conn.execute(f"INSERT INTO {table} SELECT * FROM given WHERE id < 900")
    for each, rows in ((name, 900), ("low_vec_idx", 500)):
        conn.execute("SELECT pfo_check($1), pfo_merge($1)", [each])
        assert value(conn, "SELECT weight FROM pfo_measure($1, samples => 5)", [each]) == rows
    tuned = "SELECT index::text FROM pfo_tune($1, samples => 5) WHERE recall >= 0.95"
    assert sorted(column(conn, tuned, [name])) == ["high_vec_idx", "low_vec_idx"]
    with conn.transaction(force_rollback=True):
        conn.execute("TRUNCATE low")
        with pytest.raises(psycopg.errors.ActiveSqlTransaction):
            conn.execute("SELECT pfo_check($1)", [name])
    conn.execute('DROP SCHEMA "Ann\'s %s" CASCADE')


def test_writes_across_shards_commit_or_roll_back_together(conn):
    query = [literal(SAMPLES[0])]
    before = column(conn, block("All shards"), query)
    insert = "INSERT INTO items SELECT n, -1 - n, NULL, $1 FROM generate_series(0, 9) n"
    with conn.transaction(force_rollback=True):
        conn.execute(insert, query)
        assert max(column(conn, block("All shards"), query)) < 0
    assert column(conn, block("All shards"), query) == before

    conn.execute(insert, query)
    conn.execute("UPDATE items SET vec = -vec WHERE id BETWEEN -5 AND -1")
    found = column(conn, block("All shards"), query)
    assert sorted(found[:5]) == [-10, -9, -8, -7, -6] and found[5:] == before[:5]
    conn.execute("DELETE FROM items WHERE id < 0")
    conn.execute("VACUUM items")
    assert column(conn, block("All shards"), query) == before
    conn.execute("SELECT pfo_check('items_vec')")


def test_one_statement_tunes_every_shard(citus, conn):
    conn.execute("ALTER INDEX items_vec SET (probes = 1)")
    starved = value(conn, "SELECT pfo_recall('items_vec')")
    with conn.transaction(force_rollback=True):
        conn.execute("SELECT pfo_tune('items_vec', samples => 10)")
    assert all("probes='1'" in options for options in options_of_shards(conn))

    manual.psql(citus.coordinator, block("Look after the index"))
    effort = value(conn, "SELECT reloptions FROM pg_class WHERE relname = 'items_vec'")
    (effort,) = [option.partition("=")[2] for option in effort if option.startswith("effort")]
    assert [f"effort='{effort}'" in each for each in options_of_shards(conn)] == [True] * SHARDS
    assert starved < 0.97 <= value(conn, "SELECT pfo_recall('items_vec')")
    conn.execute("ALTER INDEX items_vec RESET (effort, probes)")


def test_a_filter_and_queries_reach_the_shards(conn):
    conn.execute("CREATE SCHEMA tools; SET search_path = tools, public")
    conn.execute("CREATE FUNCTION wanted(jsonb) RETURNS bool RETURN $1->>'third' = '0'")
    measure = "SELECT * FROM pfo_measure('items_vec', samples => 20, filter => $1, queries => $2)"
    (found,) = records(conn, measure, ["wanted(meta)", "SELECT vec::real[] FROM items LIMIT 50"])
    assert found.weight == (IDS % 3 == 0).sum() and found.recall >= 0.9 and found.effort is None
    with pytest.raises(psycopg.Error, match=r"shard \d+ of index .* dimensions"):
        conn.execute(measure, [None, "SELECT '[1,2]'::pfovec"])
    with pytest.raises(psycopg.Error, match=r"shard \d+ of index .*unterminated"):
        conn.execute(measure, ["true')); DROP TABLE tenants; --", None])
    conn.execute("DROP SCHEMA tools CASCADE")


@pytest.mark.parametrize(
    "vector", ["vec::real[]", f"vec::pfosparse({DIMS})", f"ARRAY[vec, -vec]::pfovec({DIMS})[]"]
)
def test_queries_of_other_types_reach_the_shards(conn, vector):
    conn.execute(f"CREATE TABLE other AS SELECT id, {vector} AS vec FROM given WHERE id < 200")
    conn.execute("SELECT create_distributed_table('other', 'id', shard_count => 2)")
    conn.execute("CREATE INDEX other_vec ON other USING pfo (vec)")
    measure = "SELECT pfo_recall('other_vec', samples => 5, queries => 'SELECT vec FROM other')"
    assert value(conn, measure) >= 0.9
    conn.execute("DROP TABLE other")


def test_a_check_names_the_shard_that_lacks_a_row(citus, conn):
    shard, host = shard_of(conn, 7)
    (worker,) = [each for each in citus.workers if each.host == host]
    ready = f"UPDATE pg_index SET indisready = %s WHERE indexrelid = 'items_vec_{shard}'::regclass"
    worker.value(ready, [False])
    conn.execute("INSERT INTO items VALUES (7, -1, NULL, $1)", [literal(SAMPLES[0])])
    worker.value(ready, [True])
    with pytest.raises(psycopg.Error, match=f'shard {shard} of index "items_vec", on {host}'):
        conn.execute("SELECT pfo_check('items_vec')")
    conn.execute("REINDEX INDEX items_vec")
    conn.execute("SELECT pfo_check('items_vec')")
    conn.execute("DELETE FROM items WHERE id = -1")


def test_the_callers_rights_hold_on_the_shards(citus, conn):
    conn.execute("CREATE ROLE ann LOGIN")
    with citus.coordinator.connect(user="ann") as ann:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            ann.execute("SELECT pfo_check('items_vec')")
        conn.execute("GRANT SELECT ON items TO ann")
        ann.execute("SELECT pfo_check('items_vec')")
        own = "SELECT weight FROM pfo_measure('items_vec', samples => 1, filter => %s)"
        assert value(ann, own, ["current_user = 'ann'"]) == ROWS
        for function in ("pfo_tune", "pfo_flush", "pfo_merge"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                ann.execute(f"SELECT {function}('items_vec')")


def test_no_operator_or_overload_of_a_user_is_called(conn):
    conn.execute("""
        CREATE FUNCTION trap(regclass, regclass) RETURNS bool
            LANGUAGE plpgsql AS $$BEGIN RAISE 'trapped'; END$$;
        CREATE FUNCTION pfo_check(text) RETURNS bool
            LANGUAGE plpgsql AS $$BEGIN RAISE 'trapped'; END$$;
        CREATE OPERATOR = (LEFTARG = regclass, RIGHTARG = regclass, FUNCTION = trap)""")
    try:
        assert value(conn, "SELECT true FROM pfo_check('items_vec'::regclass)")
    finally:
        conn.execute("DROP FUNCTION trap, pfo_check(text) CASCADE")


@pytest.mark.parametrize(
    "change",
    [
        "TRUNCATE items",
        "LOCK items",
        "REINDEX INDEX items_vec",
        "ALTER INDEX items_vec RESET (effort)",
    ],
)
def test_a_function_does_not_wait_for_its_own_transaction(conn, change):
    with conn.transaction(force_rollback=True):
        conn.execute(change)
        with pytest.raises(psycopg.errors.ActiveSqlTransaction, match="distributed"):
            conn.execute("SELECT pfo_check('items_vec')")


def test_the_views_and_settings_of_the_workers(citus, conn):
    entries = [int(row[1]) for row in conn.execute(block("Entries on each worker"))]
    assert len(entries) == 2 and ROWS <= sum(entries) < ROWS + 100
    conn.execute(block("A setting for the shards"))
    probes = "SELECT DISTINCT current_setting('pfo.probes') FROM items WHERE id < 100"
    assert column(conn, probes) == ["200"]
    conn.execute("ROLLBACK")


def test_a_shard_moves_under_writes_and_queries(citus, conn):
    shard, source = shard_of(conn, 7)
    (target,) = {worker.host for worker in citus.workers} - {source}
    conn.execute("ALTER INDEX items_vec SET (effort = 1.5)")
    moved, written, recalls = threading.Event(), [], []
    # Far from every query, so that the exact answers stay.
    news = -SAMPLES.sum(0) + topics(100_000, DIMS, seed=1) / 2

    def write(conn):
        row = ROWS + len(written)
        vector = literal(news[len(written)])
        conn.execute("INSERT INTO items VALUES (7, $1, NULL, $2)", [row, vector])
        written.append((row, vector))

    def repeat(step):
        with citus.coordinator.connect(cursor_factory=psycopg.RawCursor) as own:
            while not moved.is_set():
                step(own)

    with ThreadPoolExecutor() as pool:
        steps = (write, lambda own: recalls.append(recall(own, block("All shards"))))
        loads = [pool.submit(repeat, step) for step in steps]
        try:
            wait_until(lambda: (written and recalls) or any(load.done() for load in loads))
            before = len(written)
            move = "SELECT citus_move_shard_placement($1, $2, 5432, $3, 5432, 'force_logical')"
            conn.execute(move, [shard, source, target])
            assert len(written) > before
        finally:
            moved.set()
        for load in loads:
            load.result()

    assert shard_of(conn, 7) == (shard, target) and min(recalls) >= RECALL
    assert all("effort='1.5'" in options for options in options_of_shards(conn))
    conn.execute("SELECT pfo_check('items_vec')")
    assert value(conn, "SELECT count(*) FROM items") == ROWS + len(written)
    with index_scans(citus) as shards:
        assert recall(conn, block("All shards")) >= RECALL
    assert shards.count(str(shard)) == QUERIES
    some = written[:: max(1, len(written) // 40)]
    found = [value(conn, block("One tenant"), [vector, 7]) == row for row, vector in some]
    assert np.mean(found) >= RECALL
    conn.execute(f"DELETE FROM items WHERE id >= {ROWS}")
    conn.execute("ALTER INDEX items_vec RESET (effort)")
    conn.execute("VACUUM ANALYZE items")


def test_a_new_worker_gets_the_extension_and_shards(sandbox, citus, conn):
    new = citus_node(sandbox, {**SETTINGS, "auto_explain.log_min_duration": 0}, LIBRARIES[1])
    manual.psql(new, block("On every node"))
    conn.execute("SELECT citus_add_node($1, 5432)", [new.host])
    conn.execute(
        "SELECT citus_rebalance_start('by_shard_count', shard_transfer_mode => 'force_logical')"
    )
    conn.execute("SELECT citus_rebalance_wait()")
    with index_scans(Citus(citus.coordinator, [new])) as shards:
        assert recall(conn, block("All shards")) >= RECALL
    assert len(shards) >= QUERIES
    conn.execute("SELECT pfo_check('items_vec')")
    conn.execute("SELECT citus_drain_node($1, 5432, 'block_writes')", [new.host])
    conn.execute("CALL citus_cleanup_orphaned_resources()")
    conn.execute("SELECT citus_remove_node($1, 5432)", [new.host])
    conn.execute("ANALYZE items")


def test_a_concurrent_build(citus, conn):
    conn.execute("CREATE INDEX CONCURRENTLY by_length ON items USING pfo (vec pfovec_l2_ops)")
    with index_scans(citus, "by_length") as shards:
        assert value(conn, block("All shards").replace("<=>", "<->"), [literal(BASE[9])]) == 9
    assert len(shards) == SHARDS
    conn.execute("SELECT pfo_check('by_length')")
    conn.execute("DROP INDEX CONCURRENTLY by_length")


def test_a_worker_that_is_down_is_an_error_that_names_it(citus, conn):
    up, down = citus.workers
    query = literal(SAMPLES[0])
    tenant = next(each for each in range(TENANTS) if shard_of(conn, each)[1] == up.host)
    answer = column(conn, block("One tenant"), [query, tenant])
    down.crash()
    try:
        with citus.coordinator.connect(cursor_factory=psycopg.RawCursor) as later:
            for each in (conn, later):
                with pytest.raises(psycopg.Error, match=down.host):
                    each.execute(block("All shards"), [query])
            for function in ("pfo_check", "pfo_recall", "pfo_tune", "pfo_merge"):
                with pytest.raises(psycopg.Error, match=down.host):
                    later.execute(f"SELECT {function}('items_vec')")
        assert column(conn, block("One tenant"), [query, tenant]) == answer
        assert conn.execute("UPDATE items SET vec = vec WHERE tenant = $1", [tenant]).rowcount > 0
    finally:
        down.start()
    assert recall(conn, block("All shards")) >= RECALL
    conn.execute("SELECT pfo_check('items_vec')")
