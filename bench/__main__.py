"""Measures pfo beside exact search and, if the server has it, pgvector 0.8 or later.

Prints Markdown tables and the targets, and saves JSON and plots. Runs with the same --output add
up, so sections can be run one at a time. A section that fails does not stop the others, and sets
the exit status; a missed target does not.
"""

import argparse
import shlex
import signal
import sys
import traceback
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import get_args

import psycopg

from bench import datasets, libraries, plots, sections, tables
from bench.datasets import DatasetError
from bench.peers import LIBRARIES
from bench.results import Results
from bench.search import Row
from bench.server import DURABLE_SETTINGS, BenchError, Server, open_server
from bench.session import FULL, QUICK, Session, progress
from bench.subject import CONTENDERS, EXACT, PFO, Contender
from tools.harness import ROOT, HarnessError

IMAGES = ROOT / "docs/images"


def _list_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if unknown := [name for name in text.split(",") if name not in choices]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not among {', '.join(choices)}")
        return text.split(",")

    return parse


def _setting(text: str) -> tuple[str, str]:
    name, equals, setting = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name, setting


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="a few rows, to see that it works; no download")
    add("--no-peers", action="store_true", help="pfo alone; by default build and query, on fashion")
    add(
        "--datasets",
        type=lambda text: text.split(","),
        help=f"any of {','.join(datasets.NAMED)}, or .npy, .fvecs or ann-benchmarks .hdf5 files; "
        "patches:170000 takes so many of a set's rows "
        f"(default: {','.join(FULL.datasets)})",
    )
    add("--metric", choices=get_args(datasets.Metric), help="in place of each set's own")
    add(
        "--sections",
        type=_list_of(sections.ALL),
        help=f"on each set: {','.join(sections.PER_DATASET)}; on sets of their own: "
        f"{','.join(sections.STANDALONE)} (default: all but {','.join(sections.ON_REQUEST)}; "
        "with --datasets, the first kind)",
    )
    add("--indexes", type=_list_of(CONTENDERS), help=f"any of {','.join(CONTENDERS)}")
    add(
        "--against",
        metavar="COMMIT",
        help=f"time this commit's build too, in the sections {','.join(sections.COMPARING)} "
        "(default: speed,latency,against)",
    )
    add(
        "--library",
        choices=LIBRARIES,
        action="append",
        default=[],
        help="a library for the section speed; make's LIBRARIES installs and names them",
    )
    add("--prepare", action="store_true", help="measure nothing: cache what the run would compute")
    add("--rows", type=int, help="take at most this many rows of a set, or of the large table")
    add("--storage", choices=("external", "plain"), default="external", help="of every column")
    add("--output", type=Path, help="the JSON file (default: under build/bench/)")
    add("--keep", action="store_true", help="keep the server and its indexes until Ctrl-C")
    server = parser.add_mutually_exclusive_group().add_argument
    server("--set", type=_setting, action="append", default=[], metavar="NAME=VALUE")
    server(
        "--server",
        metavar="CONNINFO",
        help="use this scratch server, as a superuser: databases are made and dropped in it, and "
        "some sections run ALTER SYSTEM",
    )
    add(
        "--report",
        type=Path,
        nargs="?",
        const=IMAGES,
        metavar="DIRECTORY",
        help="measure nothing: print the saved tables, and draw the plots into docs/images/",
    )
    arguments = parser.parse_args()
    if arguments.rows is not None and arguments.rows < datasets.QUERIES:
        parser.error(f"--rows must be at least {datasets.QUERIES}")
    if arguments.no_peers:
        arguments.indexes = ["pfo"]
        arguments.datasets = arguments.datasets or ["fashion"]
        arguments.sections = arguments.sections or ["build", "query"]
    if arguments.against:
        if arguments.server:
            parser.error("--against starts servers of its own, so it cannot go with --server")
        arguments.sections = arguments.sections or ["speed", "latency", "against"]
    if arguments.sections is None:
        arguments.sections = [
            name
            for name in sections.DEFAULT
            if name in sections.PER_DATASET or not arguments.datasets
        ] + ["large"] * (arguments.quick and not arguments.datasets)
    name = "quick" if arguments.quick else "no-peers" if arguments.no_peers else "full"
    arguments.output = arguments.output or ROOT / "build/bench" / f"{name}.json"
    arguments.indexes = arguments.indexes or list(CONTENDERS)
    return arguments


def _contenders(server: Server, names: list[str]) -> list[Contender]:
    chosen = [contender for name, contender in CONTENDERS.items() if name in names]
    if PFO not in chosen:
        chosen = [replace(c, extension="vector") if c is EXACT else c for c in chosen]
    if not server.has_pgvector() and any(c.extension == "vector" for c in chosen):
        progress("the server has no pgvector 0.8 or later: HNSW and IVFFlat are left out")
        chosen = [contender for contender in chosen if contender.extension != "vector"]
    if not chosen:
        raise BenchError("there is no index to measure")
    return chosen


def _prepare(session: Session, arguments: argparse.Namespace) -> None:
    for name in (
        session.size.datasets if set(arguments.sections) & set(sections.PER_DATASET) else ()
    ):
        progress(f"preparing {name}")
        with session.lineup(session.dataset(name, arguments.metric)) as lineup:
            sections.prepare_set(lineup, arguments.sections)
    sections.prepare_standalone(session, arguments.sections)
    progress(f"all is ready, in {datasets.CACHE}")


def _measure(session: Session, arguments: argparse.Namespace, results: Results) -> None:
    failed: list[str] = []

    def run(name: str, label: str, section: Callable[[], Iterable[Row]]) -> None:
        progress(f"{label}: {name}")
        rows: list[Row] = []
        try:
            found = section()
            for some in [found] if isinstance(found, list) else ([row] for row in found):
                rows += some
                results.record(name, label, rows, machine)
        except Exception:
            traceback.print_exc()
            failed.append(f"{name} on {label}")

    machine = {**session.server.describe(), "storage": session.storage, **dict(arguments.set)}
    machine |= {"against": arguments.against} if arguments.against else {}
    machine |= {name: libraries.version(name) for name in session.libraries}
    wanted = {name: f for name, f in sections.PER_DATASET.items() if name in arguments.sections}
    # A set that cannot be read should fail now, and not after the others' turn.
    sets = [session.dataset(name, arguments.metric) for name in session.size.datasets if wanted]
    with ExitStack() as kept:
        for data in sets:
            label = f"{data.name}, {data.metric}" if arguments.metric else data.name
            with ExitStack() as stack:
                lineup = (kept if arguments.keep else stack).enter_context(session.lineup(data))
                for name, section in wanted.items():
                    run(name, label, partial(section, lineup))
                for subject in lineup.made.values() if arguments.keep else []:
                    psql = str(session.server.bindir / "psql")
                    command = shlex.join([psql, session.server.conninfo(subject.database)])
                    progress(f"{label}, {subject.name}, tables items and queries: {command}")
        for name, (dataset, standalone) in sections.STANDALONE.items():
            if name in arguments.sections and PFO in session.contenders:
                run(name, dataset, partial(standalone, session))
        _report(results, arguments.output.with_suffix(""))
        if arguments.keep:
            progress("Ctrl-C ends the run and removes its databases")
            with suppress(KeyboardInterrupt):
                signal.pause()
    if failed:
        raise BenchError(f"these sections failed: {', '.join(failed)}")


def _report(results: Results, directory: Path, published: bool = False) -> None:
    print(tables.markdown(results), flush=True)
    count = len(list(plots.draw(results, directory, published)))
    progress(f"the figures are in {results.path}, and {count} plots in {directory}")


def main() -> None:
    arguments = parse_arguments()
    results = Results(arguments.output)
    if arguments.report:
        if not results.sections:
            raise BenchError(f"{arguments.output} holds no results: run the benchmark first")
        _report(results, arguments.report, published=arguments.report == IMAGES)
        return
    # A run shows its own figures only. The file keeps the others for --report.
    results.sections.clear()
    size = QUICK if arguments.quick else FULL
    size = replace(
        size, datasets=tuple(arguments.datasets or size.datasets), rows=arguments.rows or size.rows
    )
    size = replace(size, large=min(size.large, arguments.rows or size.large))
    settings = ({"shared_buffers": "512MB"} if arguments.quick else DURABLE_SETTINGS) | dict(
        arguments.set
    )
    progress("starting the server")
    with ExitStack() as stack:
        pfo = "pfo" in arguments.indexes
        server = stack.enter_context(open_server(arguments.server, settings, pfo))
        session = Session(server, size, _contenders(server, arguments.indexes), arguments.storage)
        session.labelled = bool(set(arguments.sections) & set(sections.FILTERS))
        session.libraries = tuple(arguments.library)
        if arguments.against:
            session.earlier = stack.enter_context(
                open_server(None, settings, pfo, arguments.against)
            )
        if arguments.prepare:
            _prepare(session, arguments)
        else:
            _measure(session, arguments, results)


if __name__ == "__main__":
    try:
        main()
    except (BenchError, HarnessError, DatasetError, FileNotFoundError, psycopg.Error) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
