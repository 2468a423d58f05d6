"""`make soak`: runs the model for a long time, and crashes the server every few seconds.

It stops at the first difference between an index and its heap.
"""

import argparse
import logging
import os
import random
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import psycopg
from index_file import TIER, IndexFile, number
from model import LEAST_MEMORY, SETTINGS, Model
from points import POINTS, unplanned_problems

from tools.harness import Sandbox

# Each crash then ends the server, so all kinds are followed by the same start.
CRASH_SETTINGS = {**SETTINGS, "restart_after_crash": "off", "max_wal_size": "64MB"}
CRASHES = ("shutdown", "kill", "point")

# How long an armed point gets to be reached, before the server is stopped anyway.
PATIENCE_SECONDS = 3


def run_for(model, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and model.busy:
        time.sleep(0.05)


def crash(model, kind, chance):
    """Brings the server down under its clients. Returns the processes that it killed."""
    cluster = model.cluster
    killed = []
    model.crashing = True
    if kind == "kill":
        victims = """SELECT array_agg(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()
            AND backend_type IN ('pfo worker', 'client backend') AND state = 'active'"""
        killed = chance.sample(cluster.value(victims) or [None], 1)
        if killed[0]:
            with suppress(ProcessLookupError):
                os.kill(killed[0], signal.SIGKILL)
                run_for(model, PATIENCE_SECONDS)
    elif kind == "point":
        armed = ",".join(f"{point}=crash" for point in chance.sample(POINTS, 2))
        # The clients set points of their own, which would hide the server's.
        model.points = armed
        with suppress(psycopg.OperationalError):
            cluster.configure({"pfo.test_points": armed})
        run_for(model, PATIENCE_SECONDS)
    cluster.crash()
    return killed


def run_round(model, seed, kind, wait):
    """Work until wait() returns, a crash, recovery, and a check of every table."""
    chance = random.Random(seed)
    cluster = model.cluster
    since = len(cluster.log())
    model.start(seed)
    wait()
    killed = crash(model, kind, chance)
    model.join()
    model.points = ""
    workers = chance.choice([0, 1, 2, 3])
    memory = chance.choice([LEAST_MEMORY, LEAST_MEMORY, 0])
    cluster.configure(
        {"pfo.test_points": "", "pfo.max_workers": workers, "pfo.test_upkeep_memory": memory}
    )
    cluster.start()
    rows = model.verify()
    assert not (problems := unplanned_problems(cluster, since, killed)), problems
    log = cluster.log(since)
    assert "automatic recovery in progress" in log, "the server did not crash"
    if '": crash' in log:
        return "at a point", rows
    return "by SIGKILL" if "by signal 9" in log else "by immediate shutdown", rows


def tiers_listed(model):
    """Shows which states of upkeep the run has reached."""
    cluster = model.cluster
    cluster.value("CHECKPOINT")
    paths = (cluster.value("SELECT pg_relation_filepath(%s)", [s.index]) for s in model.subjects)
    files = (IndexFile(cluster.data / path) for path in paths)
    return {number(entry, TIER, "I") for file in files for entry in file.snapshots().values()}


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--crashes", type=int, default=sys.maxsize, help="stop after so many")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--round", type=float, default=8, help="mean seconds between crashes")
    parser.add_argument("--rest", type=float, default=0, help="clients' rest, over their work")
    parser.add_argument("--variant", choices=("test", "sanitize"), default="test")
    return parser.parse_args()


def soak(cluster, arguments):
    cluster.value("CREATE EXTENSION pfo")
    model = Model(cluster, rest=arguments.rest)
    chance = random.Random(arguments.seed)
    started = time.monotonic()
    crashes = 0
    while (minutes := (time.monotonic() - started) / 60) < arguments.minutes and (
        crashes < arguments.crashes
    ):
        seconds = chance.uniform(0, 2 * arguments.round)
        how, rows = run_round(
            model,
            chance.getrandbits(32),
            chance.choice(CRASHES),
            lambda seconds=seconds: run_for(model, seconds),
        )
        crashes += 1
        model.done[f"crashes {how}"] += 1
        for tier in tiers_listed(model):
            model.done[f"crashes that left a snapshot of tier {tier}"] += 1
        compared = model.done["comparisons"]
        print(f"{minutes:5.1f} min: crash {crashes} {how}; {rows} rows; {compared} comparisons")
    print(f"No difference from the heap in {minutes:.1f} minutes and {crashes} crashes.")
    for name, count in sorted(model.done.items()):
        print(f"{count:9} {name}")


def main():
    arguments = parse_arguments()
    sys.stdout.reconfigure(line_buffering=True)
    print(f"Seed {arguments.seed}")
    # It warns of each rollback that a crash cuts short.
    logging.getLogger("psycopg").setLevel(logging.ERROR)
    settings = {**CRASH_SETTINGS, "fsync": "off", "jit": "off", "log_line_prefix": "%m [%p] %b: "}
    with Sandbox(arguments.variant) as sandbox, sandbox.cluster(settings) as cluster:
        try:
            soak(cluster, arguments)
        except Exception:
            print(f"The end of the server's log:\n{cluster.log()[-6000:]}")
            raise


if __name__ == "__main__":
    main()
