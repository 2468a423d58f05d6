"""Filters on young rows, in every kind of forest."""

import pytest
from vectors import (
    PADDING,
    RECALL,
    ROWS,
    Table,
    column,
    documents,
    last_scan,
    settle,
    split,
    topics,
)

# These rows come first, to give a guide. They pass no filter, and nor does the padding.
OLD = 4000

# Each has its value of the option "fitted", and of pfo.forest_search.
FORESTS = {
    "guided": ("on", "auto"),
    "swept": ("off", "sweep"),
    "probed": ("off", "probe"),
    "sparse": ("on", "auto"),
}

FILTERS = (
    "note < 500",
    "note BETWEEN 100 AND 199",
    "note = 7",
    "note = 5000",
    "note IS NULL",
    "tags @> '{3}'",
    "tags && '{11, 112}'",
    "tags @> '{3, 101}' AND note >= 200",
    "tags IS NOT NULL AND note > 940",
)


def young_rows(db, kind):
    """Their notes run from 1 to 999, and their tags come in sets of 0 to 3. Both can be NULL."""
    fitted, search = FORESTS[kind]
    base, queries = split((documents if kind == "sparse" else topics)(OLD + ROWS + 20), 20)
    items = Table(db, base)
    db.execute(
        "ALTER TABLE items DROP note, ADD note int GENERATED ALWAYS AS"
        f" (CASE WHEN id >= {OLD} THEN nullif(id * 7919 % 1000, 0) ELSE 1000 END) STORED,"
        " ADD tags int[] GENERATED ALWAYS AS"
        f" (CASE WHEN id >= {OLD} AND id % 9 > 0"
        "  THEN (ARRAY[id % 13, 100 + id % 17, 200 + id % 19])[1 : id % 4] END) STORED"
    )
    items.load(range(OLD))
    db.execute(
        f"CREATE INDEX {items.index} ON items USING pfo (vec {items.opclass}, note, tags)"
        f" WITH (flush_rows = 16384, fitted = {fitted})"
    )
    db.execute(f"SET pfo.forest_search = {search}")
    return settle(items.load(range(OLD, OLD + ROWS))), queries


@pytest.mark.parametrize("kind", FORESTS)
def test_filters_in_the_forest(db, kind):
    items, queries = young_rows(db, kind)
    for where in FILTERS:
        matches = column(db, f"SELECT id FROM items WHERE {where} ORDER BY id")
        assert sorted(items.nearest(queries[0], None, where)) == matches, where
        if len(matches) >= 10:
            assert items.recall(queries, 10, where) >= RECALL, where
        assert last_scan(db).journal_entries < PADDING, where
