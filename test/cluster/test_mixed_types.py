"""Queries that mix pfo's types, pgvector's and plain lists: what they mean, and their plans."""

import itertools

import psycopg
import pytest
import releases
from points import QUIET
from vectors import column, plan, value

each_set_of_extensions = pytest.mark.parametrize(
    "extension", ["pfo", pytest.param("pfo_vector", marks=pytest.mark.pgvector)]
)

# These round differently in single and in double precision.
ROW, QUERY = "{0.1,0.7,-3.3}", "{1.3,-0.9,2.1}"
LISTS = ("real[]", "float8[]", "numeric[]", "int2[]", "int4[]", "int8[]")
UNTYPED = ("'{1,2,4}'", "'[1,2,4]'", "'{1:1,3:2}/3'", "'101'", "NULL", "$1")
FORMS = (
    *(f"{{}} {operator} {{}}" for operator in ("<~>", "<->", "<#>", "<=>", "<+>")),
    "pfo_within({}, {}, 1.5)",
    "pfo_within_l2({}, {}, 6.5)",
)

# In the server, as a round trip for each of some thousand expressions would be slow.
OUTCOME = """
CREATE FUNCTION outcome(expression text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    result text;
BEGIN
    IF expression !~ '[$]1' THEN
        EXECUTE format('SELECT (%s)::text FROM pairs', expression) INTO STRICT result;
        RETURN coalesce(result, 'NULL');
    END IF;
    -- A driver encodes its value as the type that the server infers.
    EXECUTE format('PREPARE inferred AS SELECT %s FROM pairs', expression);
    SELECT parameter_types INTO result FROM pg_prepared_statements WHERE name = 'inferred';
    DEALLOCATE inferred;
    RETURN result;
EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception THEN
    RETURN NULL;
END $$
"""


def create_pairs(conn, extension):
    """A row with two values of each type. Returns all expressions over them."""
    casts = [*LISTS, "pfovec", "pfosparse", "pfovec::own_pfovec", "own_array"]
    conn.execute("CREATE DOMAIN own_pfovec AS pfovec; CREATE DOMAIN own_array AS real[]")
    if extension == "pfo_vector":
        conn.execute("CREATE DOMAIN own_vector AS vector")
        casts += ["vector", "halfvec", "sparsevec", "vector::own_vector"]
    values = {}
    for cast in casts:
        name = cast.rpartition(":")[2].replace("[]", "s")
        values |= {f"{name}_{n}": f"'{v}'::numeric[]::{cast}" for n, v in enumerate((ROW, QUERY))}
    values |= {"bit_0": "B'110'", "bit_1": "B'011'"}
    conn.execute(
        f"CREATE TABLE pairs AS SELECT {', '.join(map(' '.join, map(reversed, values.items())))}"
    )
    conn.execute(OUTCOME)
    left, right = ([*list(values)[side::2], *UNTYPED] for side in (0, 1))
    return [form.format(*pair) for form in FORMS for pair in itertools.product(left, right)]


def outcomes(conn, expressions):
    """What each expression gives, if it works."""
    found = conn.execute("SELECT e, outcome(e) FROM unnest(%s::text[]) e", [expressions])
    return {expression: outcome for expression, outcome in found if outcome is not None}


@each_set_of_extensions
def test_every_expression_of_the_first_release_means_the_same(sandbox, make_cluster, extension):
    with releases.installed("0.1.0", sandbox):
        cluster = make_cluster(QUIET, extension=False)
        conn = cluster.connect()
        conn.execute(f"CREATE EXTENSION {extension} CASCADE")
        released = outcomes(conn, create_pairs(conn, extension))
        cluster.stop()
    assert len(released) > 400
    if extension == "pfo_vector":
        assert released["vector_0 <~> $1"] == released["$1 <~> vector_1"] == "{real[]}"
        assert released["vector_0 <-> reals_1"] != released["vector_0 <-> vector_1"]

    conn = cluster.start().connect()
    assert outcomes(conn, list(released)) == released
    for name in dict.fromkeys(("pfo", extension)):
        conn.execute(f"ALTER EXTENSION {name} UPDATE")
        assert outcomes(conn, list(released)) == released


SPARSE_QUERY = "'{1:3,2:1,3:2}/3'"
EACH_LIST = tuple(f"ARRAY[3, 1, 2]::{name}" for name in LISTS)
# An indexed column and its class, with the operators and the queries that it must serve.
SERVED = {
    "pfo": [
        ("pfovec", "cosine", ["<=>"], ["'[3,1,2]'", "(SELECT '[3,1,2]'::pfovec)", *EACH_LIST]),
        ("pfosparse", "cosine", ["<=>"], [SPARSE_QUERY]),
    ],
    "pfo_vector": [
        ("pfosparse", "cosine", ["<=>", "<~>"], [f"{SPARSE_QUERY}::sparsevec"]),
        ("pfosparse", "ip", ["<#>"], [f"{SPARSE_QUERY}::sparsevec"]),
        ("vector", "cosine", ["<~>"], ["'{3,1,2}'", "(SELECT '[3,1,2]'::vector)"]),
        *(
            (name, metric, operators, ["'[3,1,2]'::vector", "'[3,1,2]'::pfovec", *EACH_LIST])
            for name in ("pfovec", "vector")
            for metric, operators in [("cosine", ["<=>", "<~>"]), ("l2", ["<->"]), ("ip", ["<#>"])]
        ),
    ],
}
REFERENCE = {"cosine": "<~>", "l2": "<->", "ip": "<#>"}
BALLS = {"cosine": ("pfo_within", 0.004), "l2": ("pfo_within_l2", 1.5)}


def create_items(conn, name):
    conn.execute(f"""CREATE TABLE IF NOT EXISTS of_{name} AS
        SELECT n AS id, ARRAY[3 * sin(n), 3 * cos(1.7 * n), 3 * sin(2.9 * n)]::{name}(3) AS vec
        FROM generate_series(1, 4000) n; ANALYZE of_{name}""")


def create_index(conn, name, metric):
    create_items(conn, name)
    conn.execute(
        f"CREATE INDEX IF NOT EXISTS {name}_{metric} ON of_{name}"
        f" USING pfo (vec {name}_{metric}_ops)"
    )


@each_set_of_extensions
def test_indexes_of_the_first_release_serve_the_new_spellings(sandbox, make_cluster, extension):
    with releases.installed("0.1.0", sandbox):
        cluster = make_cluster(QUIET, extension=False)
        conn = cluster.connect()
        conn.execute(f"CREATE EXTENSION {extension} CASCADE")
        for name, metric, _, _ in SERVED[extension]:
            create_index(conn, name, metric)
        cluster.stop()

    conn = cluster.start().connect()
    for name in dict.fromkeys(("pfo", extension)):
        conn.execute(f"ALTER EXTENSION {name} UPDATE")
    for name, metric, operators, queries in SERVED[extension]:
        rows = f"SELECT id FROM of_{name}"
        distance = f"vec::pfovec {REFERENCE[metric]} '[3,1,2]'"
        nearest = column(conn, f"{rows} ORDER BY ({distance}) + 0 LIMIT 10")
        for operator, query in itertools.product(operators, queries):
            statement = f"{rows} ORDER BY vec {operator} {query} LIMIT 10"
            assert f"{name}_{metric}" in plan(conn, statement), statement
            assert column(conn, statement) == nearest, statement

        if name == "pfosparse" or metric not in BALLS:
            continue
        within, radius = BALLS[metric]
        inside = set(column(conn, f"{rows} WHERE {distance} <= {radius}"))
        for query in queries:
            if query == "'{3,1,2}'" or (name, query) == ("vector", "'[3,1,2]'::pfovec"):
                continue
            statement = f"{rows} WHERE {within}(vec, {query}, {radius})"
            assert f"{name}_{metric}" in plan(conn, statement), statement
            assert set(column(conn, statement)) == inside != set(), statement
    valid = "SELECT bool_and(amvalidate(c.oid)) FROM pg_opclass c JOIN pg_am a ON a.oid = opcmethod"
    assert value(conn, f"{valid} WHERE amname = 'pfo'")


@pytest.mark.pgvector
def test_a_prepared_list_on_a_vector_column_outlives_pfo_vector(db):
    db.execute("CREATE EXTENSION pfo_vector CASCADE")
    create_index(db, "vector", "l2")
    db.execute("SET plan_cache_mode = force_generic_plan")
    db.execute("PREPARE near(float8[]) AS SELECT vec <-> $1 FROM of_vector ORDER BY 1 LIMIT 5")
    statement = "EXECUTE near('{3,1,2}')"
    assert "vector_l2" in plan(db, statement)
    before = column(db, statement)
    db.execute("DROP EXTENSION pfo_vector CASCADE")
    assert column(db, statement) == before


@pytest.mark.pgvector
def test_a_written_cast_still_matches_an_index_on_it(db):
    db.execute("CREATE EXTENSION pfo_vector CASCADE")
    create_items(db, "vector")
    db.execute("CREATE INDEX on_cast ON of_vector USING pfo ((vec::real[]))")
    assert "on_cast" in plan(db, "SELECT FROM of_vector ORDER BY vec::real[] <~> '{3,1,2}' LIMIT 5")


@pytest.mark.pgvector
def test_a_look_alike_operator_is_not_put_into_a_query(db):
    db.execute("""CREATE EXTENSION vector; CREATE SCHEMA aside;
        CREATE FUNCTION aside.wrong(vector, pfovec) RETURNS float8 RETURN -1;
        CREATE OPERATOR aside.<-> (LEFTARG = vector, RIGHTARG = pfovec, FUNCTION = aside.wrong);
        CREATE TABLE one AS SELECT '[3,4]'::vector AS vec""")
    assert value(db, "SELECT vec <-> ARRAY[0, 0] FROM one") == 5
    db.execute("CREATE EXTENSION pfo_vector")
    assert value(db, "SELECT vec <-> ARRAY[0, 0] FROM one") == 5
    with pytest.raises(psycopg.DataError, match="different dimensions: 2 and 3"):
        db.execute("SELECT vec <-> ARRAY[0, 0, 0] FROM one")
