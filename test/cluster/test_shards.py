"""A coordinator and two shards, set up and queried by the SQL in docs/scaling.md."""

import functools
import re
from collections import namedtuple

import manual
import numpy as np
import psycopg
import pytest
from vectors import RECALL, column, distances, literal, share_found, split, topics, value

from tools.harness import wait_until

# Each shard must be too large to be searched whole.
ROWS, QUERIES, DIMS = 10_000, 30, 32
FORMS = ["One shard after another", "All shards at once"]

Sharded = namedtuple("Sharded", "coordinator shards data")


def block(title):
    return manual.block("docs/scaling.md", title).replace("(384)", f"({DIMS})")


@pytest.fixture(scope="module")
def sharded(sandbox):
    if not sandbox.has_extension("postgres_fdw"):
        pytest.skip("this server has no postgres_fdw")
    clusters = [sandbox.cluster({"fsync": "off", "jit": "off"}) for _ in range(3)]
    coordinator, *shards = clusters
    for shard in shards:
        manual.psql(shard, block("On each shard"))
    hosts = {f"host{number}": shard.host for number, shard in enumerate(shards)}
    manual.psql(coordinator, block("On the coordinator"), user="postgres", password="-", **hosts)

    data = split(topics(ROWS + QUERIES, DIMS), QUERIES)
    coordinator.value(
        "INSERT INTO items SELECT place - 1, vec::pfovec"
        " FROM unnest(%b::text[]) WITH ORDINALITY AS given (vec, place)",
        [[literal(vector) for vector in data.base]],
    )
    for shard in shards:
        shard.value("SELECT pfo_flush('items_vec_idx')")
        shard.value("ANALYZE items (id)")
    yield Sharded(coordinator, shards, data)
    for cluster in clusters:
        cluster.destroy()


@pytest.fixture
def conn(sharded):
    with sharded.coordinator.connect(cursor_factory=psycopg.RawCursor) as conn:
        yield conn


def index_use(shard):
    """Scans of the shard's index, and the rows that they returned."""
    # A connection reports its counts when it ends, at the latest.
    clients = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'postgres_fdw'"
    wait_until(lambda: shard.value(clients) == 0, "the coordinator to disconnect")
    counts = (
        "SELECT ARRAY[idx_scan, idx_tup_read] FROM pg_stat_user_indexes WHERE indexrelname = %s"
    )
    return np.array(shard.value(counts, ["items_vec_idx"]))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("send", [literal, np.ndarray.tolist], ids=["text", "list"])
def test_recall_through_each_shards_index(sharded, conn, form, send):
    before = [index_use(shard) for shard in sharded.shards]
    base, queries = sharded.data
    # psycopg prepares the statement from its sixth run on.
    shares = [
        share_found(column(conn, block(form), [send(query)]), exact, 10)
        for query, exact in zip(queries, distances(base, queries, "cosine"), strict=True)
    ]
    assert np.mean(shares) >= RECALL

    conn.close()
    for shard, earlier in zip(sharded.shards, before, strict=True):
        scans, rows = index_use(shard) - earlier
        assert scans == QUERIES
        assert rows <= 12 * QUERIES


@pytest.mark.parametrize("plans", ["force_custom_plan", "force_generic_plan"])
@pytest.mark.parametrize("analyzed", [False, True])
def test_only_the_second_form_asks_all_shards_at_once(sharded, conn, analyzed, plans):
    query = literal(sharded.data.queries[0])
    with conn.transaction(force_rollback=True):
        if analyzed:
            conn.execute("ANALYZE items0 (id), items1 (id)")
        conn.execute(f"SET plan_cache_mode = {plans}")
        for number, form in enumerate(FORMS):
            conn.execute(f"PREPARE form{number} (pfovec) AS {block(form)}")
        serial, concurrent = (
            "\n".join(column(conn, f"EXPLAIN (VERBOSE) EXECUTE form{number} ('{query}')"))
            for number in range(2)
        )
    assert "Merge Append" in serial and "Async" not in serial
    assert len(re.findall("Remote SQL: .* ORDER BY", serial)) == 2
    assert concurrent.count("Async Foreign Scan") == 2
    assert len(re.findall("Remote SQL: .* ORDER BY .* LIMIT", concurrent)) == 2


def test_writes_go_to_the_right_shard(sharded, conn):
    for number, shard in enumerate(sharded.shards):
        belongs = "SELECT n FROM generate_series(0, $1::int8) n"
        belongs += " WHERE satisfies_hash_partition('items'::regclass, 2, $2, n)"
        held = shard.value("SELECT array_agg(id ORDER BY id) FROM items")
        assert held == column(conn, belongs, [ROWS - 1, number]) != []

    nearest = functools.partial(value, conn, block(FORMS[0]))
    here, there = ([literal(query)] for query in sharded.data.queries[:2])
    with conn.cursor().copy("COPY items FROM STDIN") as copy:
        copy.write_row([-1, *here])
    assert nearest(here) == -1
    conn.execute("UPDATE items SET vec = $1 WHERE id = -1", there)
    assert nearest(there) == -1 != nearest(here)
    conn.execute("DELETE FROM items WHERE id = -1")
    assert nearest(there) != -1
    for shard in sharded.shards:
        shard.value("SELECT pfo_check('items_vec_idx')")


def test_a_setting_reaches_a_shard_through_its_options(conn):
    with conn.transaction(force_rollback=True):
        conn.execute(block("More probes on one shard"))
        conn.execute(
            "IMPORT FOREIGN SCHEMA pg_catalog LIMIT TO (pg_settings) FROM SERVER shard0 INTO public"
        )
        conn.execute("SELECT vec FROM items0 LIMIT 1")
        probes = "SELECT setting FROM public.pg_settings WHERE name = 'pfo.probes'"
        assert value(conn, probes) == "200"


def test_a_shard_that_is_down_is_an_error_that_names_it(sharded, conn):
    up, down = sharded.shards
    query = [literal(sharded.data.queries[0])]
    answer = column(conn, block(FORMS[0]), query)
    down.stop()
    try:
        for form in FORMS:
            with pytest.raises(psycopg.Error, match='could not connect to server "shard1"'):
                conn.execute(block(form), query)
        key = up.value("SELECT min(id) FROM items")
        assert column(conn, "SELECT id FROM items WHERE id = $1::int8", [key]) == [key]
    finally:
        down.start()
    assert column(conn, block(FORMS[0]), query) == answer
