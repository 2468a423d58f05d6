"""pfo's estimators and support functions, attached to things that they were not made for."""

import subprocess

import pytest
from vectors import value

from tools.harness import ROOT

ROWS = 5000
DEFAULT_ESTIMATE = ROWS // 1000


def estimate(conn, condition):
    plan = value(conn, f"EXPLAIN (FORMAT json) SELECT FROM things WHERE {condition}")
    return plan[0]["Plan"]["Plan Rows"]


@pytest.fixture
def things(db):
    db.execute(f"""
        CREATE DOMAIN embedding AS pfovec;
        CREATE TABLE things AS SELECT n, n::text AS word, vec, vec::pfosparse AS sparse,
            vec::embedding AS wrapped
        FROM generate_series(1, {ROWS}) n, CAST(ARRAY[1, n % 3] AS pfovec) vec;
        ANALYZE things""")


def attach(conn, estimator, left, right):
    conn.execute(f"""
        CREATE FUNCTION meets({left}, {right}) RETURNS boolean LANGUAGE plpgsql
            AS 'BEGIN RETURN true; END';
        CREATE OPERATOR === (LEFTARG = {left}, RIGHTARG = {right}, FUNCTION = meets,
            RESTRICT = {estimator})""")


@pytest.mark.parametrize("estimator", ["pfo_cosine_ball_sel", "pfo_l2_ball_sel"])
@pytest.mark.parametrize(
    ("left", "right", "condition"),
    [
        ("int", "int", "n === 7"),
        ("text", "text", "word === 'seven'"),
        ("pfovec", "pfovec", "vec === '[1,2]'"),
        ("pfovec", "bytea", "vec === pfoball_send('<[1,2],9>')"),
    ],
)
def test_an_operand_that_is_no_ball_gets_the_default(db, things, estimator, left, right, condition):
    attach(db, estimator, left, right)
    assert estimate(db, condition) == DEFAULT_ESTIMATE


@pytest.mark.parametrize(
    ("left", "right", "condition", "rows"),
    [
        ("pfovec", "pfoball", "vec === '<[1,2],9>'", ROWS),
        ("embedding", "pfoball", "wrapped === '<[1,2],9>'", ROWS),
        ("pfosparse", "pfosparseball", "sparse === '<{1:1}/2,9>'", ROWS),
        ("pfosparse", "pfoball", "sparse === '<[1,2],1e30>'", DEFAULT_ESTIMATE),
        ("pfovec", "pfosparseball", "vec === '<{1:1}/2,1e30>'", DEFAULT_ESTIMATE),
    ],
)
def test_a_sample_serves_only_a_ball_of_its_kind(db, things, left, right, condition, rows):
    attach(db, "pfo_l2_ball_sel", left, right)
    assert estimate(db, condition) == rows


def test_a_support_function_leaves_other_functions_alone(db):
    db.execute("""
        CREATE FUNCTION seven() RETURNS int LANGUAGE plpgsql
            SUPPORT pfoarray_l2_distance_support AS 'BEGIN RETURN 7; END'""")
    assert value(db, "SELECT seven()") == 7


def test_the_analysis_of_another_type_takes_no_sample(db):
    db.execute("""
        CREATE TYPE tally;
        CREATE FUNCTION tally_in(cstring) RETURNS tally LANGUAGE internal STRICT AS 'int4in';
        CREATE FUNCTION tally_out(tally) RETURNS cstring LANGUAGE internal STRICT AS 'int4out';
        CREATE TYPE tally (INPUT = tally_in, OUTPUT = tally_out, LIKE = int4,
            ANALYZE = pfo_typanalyze);
        CREATE TABLE tallies AS SELECT '7'::tally AS tally;
        ANALYZE tallies""")
    assert value(db, "SELECT stakind1 FROM pg_statistic WHERE starelid = 'tallies'::regclass") == 0


def test_a_newer_server_is_refused_at_compile_time(sandbox):
    def complaints(version):
        headers = ["-I", sandbox.pg_config["includedir-server"]]
        command = [*sandbox.pg_config.compiler, "-E", *headers, f"-DPG_VERSION_NUM={version}"]
        compat = ROOT / "src/types/compat.h"
        return subprocess.run(
            [*command, compat], capture_output=True, text=True, check=False
        ).stderr

    assert "newer server" in complaints(190000)
    assert "newer server" not in complaints(189999)
