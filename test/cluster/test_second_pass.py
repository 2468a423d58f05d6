"""A second pass over one answer gives the same rows: in a cursor, and in pages by OFFSET."""

from collections import namedtuple
from itertools import product

import pytest
import scattered
from psycopg import errors
from scattered import (
    NEAR,
    ROWS,
    SOURCES,
    assert_in_order,
    assert_no_repeats,
    assert_same,
    cosine,
)
from unindexed import PFO_INDEXES, database, exact_rows, rows, undone
from vectors import plan

SETTINGS = {
    "default": "",
    "plain_scan": "SET LOCAL pfo.planner = off",
    "now": "SET LOCAL pfo.late_rows = now",
    "skip": "SET LOCAL pfo.late_rows = skip",
    "fraction": "SET LOCAL cursor_tuple_fraction = 0.001",
}
ENDINGS = {
    "limit": "ORDER BY 1 LIMIT 300",
    "threshold": f"WHERE {cosine(0)} < {NEAR + 0.1} ORDER BY 1",
    "all": "WHERE id % 6 = 0 ORDER BY 1",
}
COUNTS = {"limit": 300, "all": ROWS // 6}
FIRST = 100

Cursor = namedtuple("Cursor", "options source ending setting")
Passes = namedtuple("Passes", "before after")


def cursors(options):
    return [Cursor(options, *each) for each in product(SOURCES, ENDINGS, SETTINGS)]


REWOUND = [*cursors("SCROLL CURSOR"), *cursors("CURSOR")]
HELD = [*cursors("SCROLL CURSOR WITH HOLD"), *cursors("CURSOR WITH HOLD")]


def name(cursor):
    return '"' + " ".join(cursor) + '"'


def declare(db, cursor):
    """Each runs under its own setting, which the next one resets."""
    query = f"SELECT {cosine(0)}, id FROM {SOURCES[cursor.source]} {ENDINGS[cursor.ending]}"
    db.execute(f"RESET ALL; {SETTINGS[cursor.setting]}")
    db.execute(f"DECLARE {name(cursor)} {cursor.options} FOR {query}")


def rearrange(db):
    """Gives every index other buckets, by rows that no open cursor can see."""
    db.execute(f"""
        INSERT INTO items SELECT id + {ROWS}, doc, -vec FROM items;
        INSERT INTO parts SELECT id + {ROWS}, doc, -vec FROM parts""")
    leaves = f"({PFO_INDEXES} AND c.relkind = 'i') i (name)"
    db.execute(f"SELECT pfo_flush(name::regclass), pfo_merge(name::regclass) FROM {leaves}")


def read_again(db, cursor):
    """None if the server refuses, as it may unless the cursor was declared to SCROLL."""
    db.execute(f"RESET ALL; {SETTINGS[cursor.setting]}")
    try:
        with db.transaction():
            db.execute(f"MOVE ABSOLUTE 0 IN {name(cursor)}")
    except errors.ObjectNotInPrerequisiteState:
        return None
    return rows(db, f"FETCH ALL {name(cursor)}")


@pytest.fixture(scope="module")
def passes(server):
    """What each cursor gave before the indexes changed, and what it gave afterwards."""
    with database(server, "second_pass") as db:
        scattered.create(db)
        before = {}
        with db.transaction():
            for cursor in REWOUND + HELD:
                declare(db, cursor)
                before[cursor] = rows(db, f"FETCH {FIRST} {name(cursor)}")
            rearrange(db)
            after = {cursor: read_again(db, cursor) for cursor in REWOUND}
            db.execute("RESET ALL")
        after |= {cursor: rows(db, f"FETCH ALL {name(cursor)}") for cursor in HELD}
    return {cursor: Passes(before[cursor], after[cursor]) for cursor in before}


def assert_whole(cursor, found):
    assert_no_repeats(found, cursor)
    if cursor.ending in COUNTS and cursor.setting != "skip":
        count = len(found)
        assert count == COUNTS[cursor.ending], cursor
    if cursor.setting in ("default", "plain_scan", "skip"):
        assert_in_order(found, cursor)


def chosen(cursors, ending, setting):
    return [cursor for cursor in cursors if (cursor.ending, cursor.setting) == (ending, setting)]


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_rewound_cursor_repeats_its_rows_after_a_merge(passes, ending, setting):
    for cursor in chosen(REWOUND, ending, setting):
        before, after = passes[cursor]
        assert before, cursor
        if after is None:
            assert "SCROLL" not in cursor.options
            continue
        assert_same(after[: len(before)], before, cursor)
        assert_whole(cursor, after)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_held_cursor_goes_on_where_it_was_before_a_merge(passes, ending, setting):
    for cursor in chosen(HELD, ending, setting):
        before, after = passes[cursor]
        assert before, cursor
        assert_whole(cursor, before + after)


@pytest.fixture(scope="module")
def db(server):
    with database(server, "paged") as db:
        scattered.create(db)
        yield db


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("source", SOURCES)
def test_a_cursor_gives_the_same_rows_backwards(db, source, setting):
    for ending in ENDINGS:
        cursor = Cursor("SCROLL CURSOR", source, ending, setting)
        with undone(db):
            declare(db, cursor)
            forwards = rows(db, f"FETCH ALL {name(cursor)}")
            assert len(forwards) > 10
            assert_same(rows(db, f"FETCH BACKWARD ALL {name(cursor)}"), forwards[::-1], cursor)
            assert rows(db, f"FETCH ABSOLUTE 7 {name(cursor)}") == [forwards[6]]


# A query, and a size at which it has some ten to twenty pages.
PAGED = {
    "table": ("SELECT {d}, id FROM items ORDER BY 1", 1000),
    "filter": ("SELECT {d}, id FROM items WHERE id % 40 = 0 ORDER BY 1", 20),
    "btree": ("SELECT {d}, id FROM items WHERE doc < 150 ORDER BY 1, 2", 100),
    "partitions": ("SELECT {d}, id FROM parts WHERE id % 40 = 0 ORDER BY 1", 20),
    "join": ("SELECT {d}, id FROM items JOIN docs USING (doc) WHERE owner < 2 ORDER BY 1, 2", 40),
    "join_of_all": ("SELECT {d}, id FROM items JOIN docs USING (doc) ORDER BY 1", 1000),
    "join_of_partitions": (
        "SELECT {d}, id FROM parts JOIN docs USING (doc) WHERE owner < 5 ORDER BY 1",
        100,
    ),
    "semi_join": (
        "SELECT {d}, id FROM items WHERE doc IN (SELECT doc FROM docs WHERE owner < 2) ORDER BY 1",
        40,
    ),
    "subquery": ("SELECT * FROM (SELECT {d}, id FROM items WHERE id % 8 = 0) s ORDER BY 1", 100),
    "sorted_subquery": (
        "SELECT * FROM (SELECT {d}, id FROM items WHERE id % 8 = 0 ORDER BY 1) s ORDER BY 1",
        100,
    ),
}


def page_texts(query, size, total):
    """Up to the first page that is empty. An application may leave out OFFSET 0."""
    offsets = ["", *(f"OFFSET {offset}" for offset in range(size, total + size, size))]
    return [f"{query} LIMIT {size} {offset}" for offset in offsets]


def assert_pages_add_up(pages, wanted):
    found = [row for page in pages for row in page]
    assert_no_repeats(found)
    assert_same(sorted(found), wanted)
    for page in pages:
        assert_in_order(page)


@pytest.mark.parametrize("setting", ["default", "plain_scan"])
@pytest.mark.parametrize("shape", PAGED)
def test_pages_neither_repeat_nor_lose_a_row(db, shape, setting):
    query, size = PAGED[shape]
    query = query.format(d=cosine(0))
    wanted = exact_rows(db, query)
    with undone(db, SETTINGS[setting]):
        texts = page_texts(query, size, len(wanted))
        assert_pages_add_up([rows(db, text) for text in texts], wanted)


@pytest.mark.parametrize("setting", ["default", "plain_scan"])
@pytest.mark.parametrize("shape", PAGED)
def test_the_plan_of_a_page_does_not_depend_on_its_offset(db, shape, setting):
    query = PAGED[shape][0].format(d=cosine(0))
    with undone(db, SETTINGS[setting]):
        first = plan(db, f"{query} LIMIT 10")
        for offset in (0, 10, 100, 1000, 100_000):
            assert plan(db, f"{query} LIMIT 10 OFFSET {offset}") == first, offset


@pytest.mark.parametrize("shape", ["filter", "partitions", "join"])
def test_pages_of_a_prepared_statement_add_up(db, shape):
    """After five runs the server may turn to a generic plan, in the midst of the pages."""
    query, size = PAGED[shape]
    query = query.format(d=cosine(0))
    wanted = exact_rows(db, query)
    db.execute(f"PREPARE {shape}_page(int) AS {query} LIMIT {size} OFFSET $1")
    offsets = range(0, len(wanted) + size, size)
    assert_pages_add_up([rows(db, f"EXECUTE {shape}_page({n})") for n in offsets], wanted)


@pytest.mark.parametrize("source", SOURCES)
def test_pages_under_a_threshold_are_full_until_the_last(db, source):
    """The search may miss rows there, so these are not compared with all that match."""
    query = f"SELECT {cosine(0)}, id FROM {SOURCES[source]} WHERE {cosine(0)} < {NEAR} ORDER BY 1"
    true = exact_rows(db, query)
    pages = [rows(db, text) for text in page_texts(query, 10, len(true))]
    found = [row for page in pages for row in page]
    assert_no_repeats(found)
    assert len(found) > 10 and set(found) <= set(true)
    assert pages == [found[start : start + 10] for start in range(0, 10 * len(pages), 10)]
    for page in pages:
        assert_in_order(page)
