"""Experiments beyond the paper's, for the advice on options: whole searches, as users run them."""

import math
from contextlib import ExitStack
from functools import partial

from bench import datasets
from bench.paper.lab import APPEND, PAPER, Lab, Options, Trial, batches, drive, listed, work_done
from bench.paper.metrics import median_of
from bench.search import Entrant, Row, Search, interleave, race
from bench.server import value
from bench.session import RECALL
from bench.truth import Truth

KEYED_ROWS = 30_000
SPARSE_ROWS = 40_000
STREAMED_ROWS = 40_000
ROWS_PER_WRITE = 100


def _tuned(trial: Trial, search: Search, truth: Truth) -> Row:
    """The index's size, its recall as it comes, and the work that it does for recall 0.95."""
    usual = truth.recall(search.run_at(None).answers)
    probes = search.tune(truth, RECALL)
    recall = truth.recall(search.run_at(probes).answers)
    row = {"MB": trial.index_megabytes(), "recall untuned": usual, "probes": probes}
    return {**row, "recall": recall, **work_done(search), "needless reads": None}


def keyed_options(lab: Lab) -> list[Row]:
    """Whole searches at recall 0.95 with fitted = off, changing one option or a few at a time."""
    changes: list[Options] = [
        {},
        {"bucket_size": 64},
        {"fanout": 8},
        {"bucket_size": 64, "fanout": 8},
        {"partition_bits": 0},
        {"key_bits": 24},
        {"tables": 4},
        {"tables": 20},
    ]
    keyed: list[Options] = [{**PAPER, **change} for change in changes]
    settings = keyed[: 1 if lab.size.quick else None]
    settings.append({"fitted": "on"})
    truth = Truth(lab.images.head(KEYED_ROWS))
    entrants = []
    with ExitStack() as stack:
        for options in settings:
            trial = stack.enter_context(lab.trial(truth.data))
            trial.fill()
            row: Row = {"options": listed(options), "build s": trial.index(options)}
            search = stack.enter_context(trial.search())
            row |= _tuned(trial, search, truth)
            entrants.append(Entrant(row, search, row["probes"], truth))
        rows = race(entrants, lab.size.rounds, math.inf)
    return [{**row, "knob": None, "p99 ms": None, "plan forced": None} for row in rows]


def sparse_tables(lab: Lab) -> list[Row]:
    """Sparse vectors at recall 0.95 against tables: the heaviest terms filed for each row."""
    rows = []
    for name in ("glosses",) if lab.size.quick else ("glosses", "gcide"):
        data = lab.cut(datasets.load(name)).head(SPARSE_ROWS)
        truth = Truth(data)
        about = {"set": name, "non-zeros": data.base.size / data.rows}
        with lab.trial(data) as trial:
            trial.fill()
            for count in lab.steps(8, 16, 32, 64):
                trial.index({"tables": count})
                with trial.search() as search:
                    rows.append({**about, "tables": count, **_tuned(trial, search, truth)})
    return rows


def _stream(trial: Trial, flush_rows: int) -> Row:
    rows = trial.data.rows
    trial.start_over({"flush_rows": flush_rows})
    position = value(trial.connection, "SELECT pg_current_wal_insert_lsn()::text")
    seconds = drive(trial, 1, APPEND, batches(rows, ROWS_PER_WRITE), finish=trial.flush)
    wal = value(trial.connection, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", position)
    return {"rows/s": rows / seconds, "WAL bytes/row": int(wal) / rows}


def _half_full(trial: Trial, flush_rows: int) -> None:
    """One snapshot, and the journal as full as it is on average."""
    stored = trial.data.rows - flush_rows // 2
    trial.connection.execute("DROP INDEX nearest; TRUNCATE items")
    trial.connection.execute(APPEND, [0, stored])
    trial.index({"flush_rows": flush_rows})
    trial.connection.execute(APPEND, [stored, trial.data.rows])
    trial.connection.execute("ANALYZE items")
    trial.settle()


def flush_rows(lab: Lab) -> list[Row]:
    """The default index against flush_rows: one writer, and queries with the journal half full.

    The rows are whole images, of 784 dimensions.
    With no forest, as on a standby, a query reads the journal itself.
    """
    whole = lab.images if lab.size.quick else lab.cut(datasets.fashion_mnist())
    data = whole.head(STREAMED_ROWS)
    truth = Truth(data)
    values = (256, 2048) if lab.size.quick else (2048, 8192, 32768)
    with lab.trial(data) as trial:
        trial.add_table("spare", data.base)
        jobs = {rows: partial(_stream, trial, rows) for rows in values}
        streams = interleave(jobs, lab.size.rounds, math.inf)
        results = []
        for rows in values:
            _half_full(trial, rows)
            with trial.search() as search:
                entrants = [Entrant({}, search, truth=truth)]
                (usual,) = race(entrants, lab.size.rounds, math.inf)
                state = trial.state()
                with lab.server.reconfigured({"pfo.cache_size": "0"}):
                    (bare,) = race(entrants, lab.size.rounds, math.inf)
            results.append(
                {
                    "flush_rows": rows,
                    **median_of(streams[rows]),
                    "in forest": state["forest_entries"],
                    "forest MB": state["forest_bytes"] / 2**20,
                    "recall": usual["recall"],
                    "ms": usual["ms"],
                    "ms, no forest": bare["ms"],
                }
            )
    return results
