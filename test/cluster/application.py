"""Runs the recipes of docs/application.md as a program would, and judges their searches."""

import ast
import asyncio
import functools
import inspect
import multiprocessing
import os
import re
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor

import manual
import numpy as np
import pytest
from vectors import RECALL, ROWS, distances, share_found, split, topics

from bench.load import copy_vectors

PAGE = "docs/application.md"
# More than the five runs after which drivers prepare a statement, and the server's next five.
QUERIES = 15
TENANT = 7

# Of the program's process.
_names = {}
_loop = functools.cache(asyncio.new_event_loop)


def _begin(environment, directory):
    os.environ.update(environment)
    sys.path.insert(0, directory)


def _execute(code, result, names):
    _names.update(names)
    try:
        waiting = eval(compile(code, PAGE, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), _names)
        if inspect.iscoroutine(waiting):
            _loop().run_until_complete(waiting)
        return eval(result, _names)
    except Exception:  # A library's own exceptions may not survive the way back.
        raise RuntimeError(traceback.format_exc()) from None


class Application:
    """A Python process of its own, and a database whose plans are logged.

    Row n of `base` has the tenant 7 + n % 2.
    """

    def __init__(self, server, db, directory, dims=384):
        self.server, self.db, self.directory, self.dims = server, db, directory, dims
        if not list(server.installation.path("pkglibdir").glob("auto_explain.*")):
            pytest.skip("this server has no auto_explain")
        self.base, self.queries = split(topics(ROWS + QUERIES, dims), QUERIES)
        self.tenants = TENANT + np.arange(ROWS) % 2
        # The recipe's own row, which is near no query.
        self.first = (-self.queries.sum(0)).tolist()
        self.environment = {
            **server.environment(db.info.dbname),
            "PG_CONN_STR": server.conninfo(db.info.dbname),
            "HAYSTACK_TELEMETRY_ENABLED": "False",
        }
        here = f"CURRENT_USER IN DATABASE {db.info.dbname}"
        db.execute(self.block("Log every plan").replace("CURRENT_USER", here))
        self._process = ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _begin, (self.environment, str(directory))
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.shutdown()

    def block(self, title):
        return manual.block(PAGE, title).replace("384", str(self.dims))

    def run(self, code, result="None", **names):
        """Runs code with these variables and all earlier ones; returns an expression's value."""
        return self._process.submit(_execute, code, result, names).result()

    def load(self, statement):
        """Runs an INSERT that reads the rows (id, tenant, vec) of `given`."""
        self.db.execute("CREATE TEMP TABLE loaded (id int, vec pfovec)")
        copy_vectors(self.db, "loaded", self.base)
        given = f"SELECT id, {TENANT} + id % 2 AS tenant, vec FROM loaded"
        self.db.execute(f"WITH given AS ({given}) {statement}")
        self.db.execute("DROP TABLE loaded; ANALYZE")

    def judge(self, search, index, k=10):
        """search(vector) must give tenant 7's nearest ids, through the index every time."""
        since = len(self.server.log())
        answers = search(self.queries.tolist())
        truth = distances(self.base, self.queries, "cosine")
        truth[:, self.tenants != TENANT] = np.inf
        shares = [share_found(*each, k) for each in zip(answers, truth, strict=True)]
        assert np.mean(shares) >= RECALL
        log = re.sub(r"[-\d.,e ]{80,}", "...", self.server.log(since))
        plans = [plan for plan in log.split("Query Text:") if "<=>" in plan]
        assert len(plans) == QUERIES
        for plan in plans:
            assert f"Index Scan using {index} " in plan, plan

    def judge_code(self, code, ids, index, k=10):
        """The same for a block that reads `vector`, and an expression for the ids that it found."""
        self.judge(lambda queries: [self.run(code, ids, vector=q) for q in queries], index, k)
