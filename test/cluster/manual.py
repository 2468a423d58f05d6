"""Reads the code out of the manual's pages."""

import re

from tools.harness import ROOT


def sql_blocks(page):
    return re.findall(r"^```sql\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def block(page, title):
    """The code, in any language, that opens with this comment, without the comment."""
    pattern = rf"^```\w+\n(?:--|#|//) {re.escape(title)}\n(.*?)^```"
    (code,) = re.findall(pattern, (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    return code


def psql(cluster, script, dbname="postgres", **variables):
    """Runs a script as a reader would, and fails at its first error."""
    options = [f"--set={name}={setting}" for name, setting in variables.items()]
    return cluster.run("psql", "-X", "--set=ON_ERROR_STOP=1", *options, dbname=dbname, stdin=script)


def run_first_example(cluster, readme):
    """The first SQL in this copy of the README must make a pfo index, and return rows."""
    assert re.search(r"\([1-9]\d* rows?\)", psql(cluster, sql_blocks(readme)[0]))
    indexes = "SELECT count(*) FROM pg_class c JOIN pg_am a ON a.oid = relam AND amname = 'pfo'"
    assert cluster.value(indexes) > 0
