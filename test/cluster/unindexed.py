"""What a query gives and costs with no pfo index, as the measure for what it does with one."""

from contextlib import contextmanager

from vectors import column, value

PFO_INDEXES = """SELECT c.oid::regclass::text FROM pg_class c JOIN pg_am a ON a.oid = c.relam
    WHERE a.amname = 'pfo'"""

# No index may make a query touch more than about twice the pages. One with a distance in it
# may also pay for the start of a search: about what the ten nearest of 30,000 rows take.
FACTOR = 2.2
SEARCH_START = 100
SLACK = 10


@contextmanager
def database(server, name):
    """A connection to a database that the tests of a module share."""
    server.value(f"CREATE DATABASE {name} TEMPLATE pfo_template STRATEGY file_copy")
    try:
        with server.connect(name, prepare_threshold=None) as db:
            yield db
    finally:
        server.value(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def undone(db, setup=""):
    """A transaction that begins with these statements, and is rolled back."""
    with db.transaction(force_rollback=True):
        db.execute(setup)
        yield


@contextmanager
def without_pfo(db, setup=""):
    """The same, in which the database has no pfo index."""
    indexes = ", ".join(column(db, f"{PFO_INDEXES} AND NOT c.relispartition"))
    with undone(db, f"DROP INDEX {indexes}; {setup}"):
        yield


def rows(db, query):
    return db.execute(query).fetchall()


def exact_rows(db, query):
    with without_pfo(db):
        return rows(db, query)


def cursor_rows(db, query):
    with undone(db, f"DECLARE whole CURSOR FOR {query}"):
        return rows(db, "FETCH ALL whole")


def pages(db, query):
    """The pages that a query touches, once a first run has filled the catalog's caches."""
    for _ in range(2):
        node = value(db, f"EXPLAIN (ANALYZE, BUFFERS, TIMING off, FORMAT json) {query}")[0]["Plan"]
    kinds = ("Shared Hit", "Shared Read", "Local Hit", "Local Read")
    return sum(node[f"{kind} Blocks"] for kind in kinds)


def page_limit(unindexed, *, searches=1):
    """The most pages for a query that touches so many with no pfo index."""
    return FACTOR * unindexed + SLACK + searches * SEARCH_START
