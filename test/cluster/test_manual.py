"""The manual against the product: its SQL runs, its reference is complete, its links resolve."""

import re

import manual
import psycopg
import pytest
from vectors import column, records, value

from tools.harness import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text()
TYPES = (ROOT / "docs/types.md").read_text()

MEMBERS = """
    SELECT {name} FROM {catalog} object
    JOIN pg_depend ON classid = '{catalog}'::regclass AND objid = object.oid AND deptype = 'e'
    JOIN pg_extension ON pg_extension.oid = refobjid AND extname ^@ 'pfo'
    WHERE {where}
"""

# What a type, cast, operator, class or aggregate is made of is not called by name.
STANDS_ALONE = """NOT EXISTS (
    SELECT FROM pg_depend part WHERE part.refclassid = 'pg_proc'::regclass
    AND part.refobjid = object.oid AND part.classid <> 'pg_rewrite'::regclass)"""


def members(db, catalog, name, where="true"):
    found = set(column(db, MEMBERS.format(catalog=catalog, name=name, where=where)))
    assert found
    return found


def named(text):
    """The names in code spans. A call counts as its function's name."""
    return {span.partition("(")[0] for span in re.findall(r"`([^`\n]+)`", text)}


def section(title):
    return re.search(rf"^#+ {title}\n(.*?)(?=^#|\Z)", REFERENCE, re.DOTALL | re.MULTILINE)[1]


def table_rows(text):
    """The cells of each row that starts with a name."""
    rows = re.findall(r"^\| (`.*) \|$", text, re.MULTILINE)
    return [[cell.strip() for cell in row.split("|")] for row in rows]


def test_the_sql_in_the_readme_runs(server, dbname):
    server.value("DROP EXTENSION pfo", dbname=dbname)
    output = manual.psql(server, "".join(manual.sql_blocks("README.md")), dbname)
    assert re.search(r"\([1-9]\d* rows?\)", output)


@pytest.mark.parametrize(
    "page", ["reference", "types", "queries", "filtering", "tuning", "operations"]
)
def test_the_sql_in_a_page_runs(make_cluster, page):
    output = manual.psql(make_cluster(), "".join(manual.sql_blocks(f"docs/{page}.md")))
    assert re.search(r"\([1-9]\d* rows?\)", output)


@pytest.mark.parametrize(
    "extension", ["pfo", pytest.param("pfo_vector", marks=pytest.mark.pgvector)]
)
def test_every_function_operator_type_and_class_is_named(db, extension):
    db.execute(f"CREATE EXTENSION IF NOT EXISTS {extension} CASCADE")
    functions = members(db, "pg_proc", "proname", STANDS_ALONE)
    assert {"pfo_tune", "pfo_within", "pfo_index_info", "avg"} <= functions
    assert functions - named(REFERENCE) == set()
    assert members(db, "pg_operator", "oprname") - named(REFERENCE) == set()

    # The reference leaves these to the page on types.
    types = members(
        db, "pg_type", "typname", "typrelid = 0 AND typcategory <> 'A' OR typtype = 'd'"
    )
    assert (types | members(db, "pg_opclass", "opcname")) - named(REFERENCE + TYPES) == set()


def test_the_manual_names_no_function_or_setting_that_is_gone(db):
    db.execute("LOAD 'pfo'")
    real = members(db, "pg_proc", "proname") | members(db, "pg_type", "typname")
    real |= members(db, "pg_class", "relname") | members(db, "pg_opclass", "opcname")
    real |= {"pfo_vector", *column(db, "SELECT name FROM pg_settings")}
    for page in ("reference", "tuning", "operations", "scaling", "types"):
        names = named((ROOT / f"docs/{page}.md").read_text())
        assert {name for name in names if re.fullmatch(r"pfo[_.]\w+", name)} - real == set()


def test_every_setting_is_listed_with_its_default_and_values(db):
    db.execute("LOAD 'pfo'")
    listed = {row[0].strip("`"): row for row in table_rows(section("Settings"))}
    settings = records(
        db,
        "SELECT name, current_setting(name) AS shown, enumvals FROM pg_settings"
        " WHERE name ^@ 'pfo.' AND name <> 'pfo.test_points'",
    )
    assert {name: row[1] for name, row in listed.items()} == {s.name: s.shown for s in settings}
    for setting in settings:
        assert set(setting.enumvals or []) <= named(listed[setting.name][2])


def test_every_option_is_listed_with_its_range(db):
    listed = {row[0].strip("`"): row[2] for row in table_rows(section("Index options"))}
    # No catalog lists an access method's options.
    source = (ROOT / "src/index/options.c").read_text()
    defined = re.findall(r'\bINTEGER\((\w+), "|_reloption\(kind, "(\w+)"', source)
    assert set(listed) == {"".join(groups) for groups in defined}

    db.execute("CREATE TABLE items (vec pfovec(3)); CREATE INDEX x ON items USING pfo (vec)")
    for name, limits in listed.items():
        if not limits:
            db.execute(f"ALTER INDEX x SET ({name} = off)")
            continue
        with pytest.raises(psycopg.errors.InvalidParameterValue) as refusal:
            db.execute(f"ALTER INDEX x SET ({name} = -1)")
        actual = re.findall(r"[\d.]*\d", refusal.value.diag.message_detail)
        assert list(map(float, actual)) == list(map(float, re.findall(r"[\d.]+", limits))), name


def test_every_view_column_is_listed(db):
    views = members(db, "pg_class", "relname", "relkind = 'v'")
    for source in (*views, "pfo_last_scan()"):
        actual = {each.name for each in db.execute(f"SELECT * FROM {source}").description}
        rows = table_rows(section(source.removesuffix("()")))
        assert named("".join(row[0] for row in rows)) == actual, source


def test_the_signatures_have_the_real_arguments_and_defaults(db):
    arguments = "SELECT pg_get_function_arguments(%s::regproc)"
    types = r"( |::)(regclass|integer|double precision|text)"
    for row in table_rows(section("Looking after an index")):
        name, listed = re.fullmatch(r"`(\w+)\((.*)\)`", row[0]).groups()
        actual = re.sub(types, "", value(db, arguments, [name]))
        assert listed == actual.replace("DEFAULT", "=>")


def without_code(path):
    return re.sub(r"(?ms)^```.*?^```", "", path.read_text())


def anchors(path):
    titles = re.findall(r"^#+ (.*)", without_code(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_resolve(page):
    path = ROOT / page
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^) ]+)\)", without_code(path)):
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
