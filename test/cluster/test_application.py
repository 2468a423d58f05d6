"""docs/application.md with the real drivers and object mappers. heavy/ has the frameworks."""

import collections
import sys

import manual
import numpy as np
import psycopg
import pytest
from application import PAGE, Application
from vectors import RECALL, column, distances, plan, value

from tools.commands import run

pytestmark = pytest.mark.slow

INSERT = "INSERT INTO items (id, tenant, vec) TABLE given"


@pytest.fixture
def app(server, db, tmp_path):
    with Application(server, db, tmp_path) as app:
        yield app


def write_one_row(app, library, table="items"):
    """The recipe's row must arrive to the bit. It then makes way for rows with known ids."""
    app.run(app.block(f"{library}: write"), vector=app.first)
    rows = app.db.execute(f"DELETE FROM {table} RETURNING tenant, vec::float8[]").fetchall()
    assert rows == [(7, app.first)]


def python(app, *arguments):
    environment = {**app.environment, "PYTHONPATH": str(app.directory)}
    return run(
        sys.executable, "-Werror::UserWarning", *arguments, cwd=app.directory, env=environment
    )


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("driver", ["psycopg", "asyncpg"])
def test_a_driver(app, driver):
    app.db.execute(app.block("The table"))
    write_one_row(app, driver)
    app.load(INSERT)
    app.judge_code(app.block(f"{driver}: search"), "[row[0] for row in rows]", "items_vec")
    row, vector = app.run("", "tuple(rows[0])")
    assert (np.float32(vector) == app.base[row]).all()


def test_sqlalchemy_with_alembic(app):
    home = app.directory
    (home / "models.py").write_text(app.block("SQLAlchemy: models.py"))
    python(app, "-m", "alembic", "init", "migrations")
    edit(home / "alembic.ini", "driver://user:pass@localhost/dbname", "postgresql+psycopg://")
    metadata = "from models import Base\ntarget_metadata = Base.metadata"
    edit(home / "migrations/env.py", "target_metadata = None", metadata)
    edit(home / "migrations/script.py.mako", "from alembic", "import models\nfrom alembic")
    # The last fails if it would write another migration.
    for command in ("revision --autogenerate", "upgrade head", "check"):
        python(app, "-m", "alembic", *command.split())
    write_one_row(app, "SQLAlchemy")
    app.load(INSERT)
    app.judge_code(app.block("SQLAlchemy: search"), "[item.id for item in items]", "items_vec")
    row, vector = app.run("", "items[0].id, items[0].vec")
    assert (np.float32(vector) == app.base[row]).all()


def test_django(app):
    home = app.directory
    app.db.execute("DROP EXTENSION pfo")
    (home / "shop").mkdir()
    (home / "shop/__init__.py").touch()
    (home / "shop/models.py").write_text(app.block("Django: shop/models.py"))
    database = {"ENGINE": "django.db.backends.postgresql", "NAME": app.db.info.dbname}
    (home / "settings.py").write_text(
        "INSTALLED_APPS = ['shop', 'django.contrib.postgres']\n"
        f"DATABASES = {{'default': {database}}}"
    )

    def manage(*arguments):
        python(app, "-m", "django", *arguments, "--settings=settings")

    manage("makemigrations", "shop")
    migration = home / "shop/migrations/0001_initial.py"
    operation = "from django.contrib.postgres.operations import CreateExtension"
    edit(migration, "from django.db", f"{operation}\nfrom django.db")
    edit(migration, "operations = [", 'operations = [CreateExtension("pfo"),')
    manage("migrate")
    manage("makemigrations", "--check")

    app.run("import django, os; os.environ['DJANGO_SETTINGS_MODULE'] = 'settings'; django.setup()")
    write_one_row(app, "Django", "shop_item")
    app.load(
        "INSERT INTO shop_item (id, tenant, vec, meta)"
        " SELECT *, jsonb_build_object('tenant', tenant) FROM given"
    )
    search, ids = app.block("Django: search"), "[item.id for item in items]"
    app.judge_code(search, ids, "items_vec")
    app.judge_code(search.replace("(tenant=", "(meta__tenant="), ids, "items_vec")


def test_hybrid_search_fuses_what_both_indexes_find(app, connect):
    app.db.execute(app.block("The table") + app.block("Hybrid: index"))
    # Row n < 30 says the rare word n + 1 times.
    app.load(
        "INSERT INTO items (id, tenant, vec, body) SELECT *,"
        " CASE WHEN id < 30 THEN repeat('ovens ', id + 1) ELSE 'plain text ' || id END FROM given"
    )
    app.db.execute("VACUUM items")
    conn = connect(cursor_factory=psycopg.RawCursor)
    search = manual.block(PAGE, "Hybrid: search")
    # Rows that are in both lists, and rows that are in one.
    queries = np.vstack([app.base[:5], app.queries])
    shares = []
    for query, exact in zip(queries, distances(app.base, queries, "cosine"), strict=True):
        scores = collections.Counter()
        for ranked in (np.argsort(exact)[:40].tolist(), range(29, -1, -1)):
            scores.update({row: 1 / (60 + place) for place, row in enumerate(ranked, 1)})
        wanted = sorted(scores, key=lambda row: (-scores[row], row))[:10]
        found = column(conn, search, [query.tolist(), "an oven"])
        shares.append(len(set(found) & set(wanted)) / 10)
    assert np.mean(shares) >= RECALL
    assert value(conn, search, [app.base[20].tolist(), "an oven"]) == 20

    text = plan(conn, search, [query.tolist(), "an oven"])
    assert "Index Scan using items_vec" in text and "Index Scan on items_words" in text
