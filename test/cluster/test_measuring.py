"""pfo_recall and pfo_tune under a filter and with the user's own queries, and their rights."""

import numpy as np
import pytest
from psycopg import errors
from vectors import RECALL, ROWS, Table, gaussian, records, topics, value, without_workers

BASE = topics(2 * ROWS, 32)
UNLIKE = gaussian(100, 32, seed=5)
OWN = "SELECT vec FROM questions"


@pytest.fixture
def items(db):
    Table(without_workers(db), UNLIKE, name="questions").load()
    table = Table(db, BASE).load()
    db.execute("UPDATE items SET note = id % 10")
    db.execute("CREATE INDEX items_pfo ON items USING pfo (vec, note)")
    return table


@pytest.mark.parametrize("where", [None, "note = 3", "note < 5 AND id % 2 = 0"])
def test_recall_is_that_of_the_same_queries(db, items, where):
    db.execute("SET pfo.probes = 1; SET enable_seqscan = off")
    measure = "SELECT pfo_recall('items_pfo', filter => %s, queries => %s)"
    measured = value(db, measure, [where, OWN])
    assert measured < 0.9
    assert measured == pytest.approx(items.recall(UNLIKE, where=where or "true"), abs=0.005)


def test_tuning_for_own_queries(db, items):
    tune = "SELECT * FROM pfo_tune('items_pfo', 0.995, filter => 'note > 0', queries => %s)"
    (tuned,) = records(db, tune, [OWN])
    assert tuned.recall >= 0.995
    assert items.recall(UNLIKE, where="note > 0") == pytest.approx(tuned.recall, abs=0.005)


def test_nothing_to_measure(db, items):
    assert value(db, "SELECT pfo_recall('items_pfo', filter => 'note = 77')") is None
    with pytest.raises(errors.NoDataFound):
        db.execute("SELECT pfo_recall('items_pfo', queries => 'SELECT NULL::pfovec')")


@pytest.mark.parametrize(
    ("argument", "text"),
    [
        ("filter", "note = 1; DROP TABLE items"),
        ("filter", "note = 1 ORDER BY 1"),
        ("filter", "note IN (SELECT 1)"),
        ("filter", "note"),
        ("filter", "missing = 1"),
        ("filter", ""),
        ("queries", "DELETE FROM items RETURNING vec"),
        ("queries", f"{OWN}; DROP TABLE items"),
        ("queries", "SELECT id, vec FROM questions"),
        ("queries", "SELECT id FROM questions"),
        ("queries", "SELECT '[1,2]'::pfovec"),
        ("queries", ""),
    ],
)
def test_bad_text_is_refused(db, argument, text):
    Table(db, UNLIKE, name="questions").load()
    Table(db, BASE[:50]).fill()
    with pytest.raises(errors.DatabaseError) as caught:
        db.execute(f"SELECT pfo_recall('items_pfo', {argument} => %s)", [text])
    assert not caught.value.sqlstate.startswith("XX")
    assert value(db, "SELECT count(*) FROM items") == 50


@pytest.fixture(scope="module")
def roles(server):
    server.value("CREATE ROLE author LOGIN; CREATE ROLE guest LOGIN")


@pytest.fixture
def users(db, connect, roles):
    """The owner of a table that has a secret, and a reader of that table."""
    db.execute("GRANT CREATE ON SCHEMA public TO author")
    owner, reader = connect(user="author"), connect(user="guest")
    Table(owner, BASE[:50]).fill()
    owner.execute("GRANT SELECT ON items TO guest; CREATE TABLE secret AS SELECT vec FROM items")
    return owner, reader


def test_the_texts_run_as_the_caller(users):
    _, reader = users
    with pytest.raises(errors.InsufficientPrivilege):
        reader.execute("SELECT pfo_recall('items_pfo', queries => 'SELECT vec FROM secret')")
    assert value(reader, "SELECT pfo_recall('items_pfo', filter => 'current_user = ''guest''')")


@pytest.mark.parametrize("function", ["pfo_check", "pfo_recall"])
@pytest.mark.parametrize("index", ["(same(vec))", "(vec) WHERE same(vec) IS NOT NULL"])
def test_a_readers_domain_never_runs_as_the_owner(users, function, index):
    """PL/pgSQL keeps the types that it looked up in the reader's own, earlier call."""
    owner, reader = users
    owner.execute(f"""
        CREATE FUNCTION same(vec pfovec) RETURNS pfovec IMMUTABLE LANGUAGE plpgsql
            AS $$ DECLARE label text := 'x'; BEGIN RETURN vec; END $$;
        CREATE INDEX special ON items USING pfo {index}""")
    seen = []
    reader.add_notice_handler(lambda notice: seen.append(notice.message_primary))
    reader.execute("""
        CREATE FUNCTION pg_temp.who() RETURNS bool LANGUAGE plpgsql
            AS $$ BEGIN RAISE NOTICE '%', current_user; RETURN true; END $$;
        CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (pg_temp.who());
        SELECT same('[1]')""")
    with pytest.raises(errors.InsufficientPrivilege):
        reader.execute(f"SELECT {function}('special')")
    assert set(seen) == {"guest"}
    reader.execute(f"SELECT {function}('items_pfo')")
    owner.execute(f"SELECT {function}('special')")


def test_few_dimensions_and_queries_from_another_distribution(db):
    rng = np.random.default_rng(0)
    rows = (2 * rng.random((10_000, 10)) * rng.random((10_000, 10))).astype(np.float32)
    items = Table(without_workers(db), rows).fill()
    assert items.recall(rng.random((300, 10), np.float32), k=20) >= RECALL


@pytest.mark.parametrize("kind", ["half blanked", "mean of five", "random"])
def test_queries_unlike_the_rows(db, kind):
    vectors = topics(2 * ROWS + 1000, 32)
    spare = vectors[-1000:]
    queries = {
        "half blanked": spare[:200] * (np.arange(32) < 16),
        "mean of five": spare.reshape(200, 5, -1).mean(axis=1),
        "random": gaussian(200, 32, seed=5),
    }[kind]
    items = Table(without_workers(db), vectors[:-1000]).fill()
    assert items.recall(queries.astype(np.float32)) >= RECALL


@pytest.mark.slow
@pytest.mark.parametrize("option", [{"fanout": 8}, {"key_bits": 24}], ids=str)
def test_a_keyed_index_of_another_shape(db, option):
    vectors = topics(4 * ROWS + 200)
    items = Table(without_workers(db), vectors[:-200]).fill(fitted="off", **option)
    assert items.recall(vectors[-200:]) >= RECALL
