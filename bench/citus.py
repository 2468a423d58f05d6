"""One table on one server, and on a Citus cluster of two workers: what docs/scaling.md reports.

PG_CONFIG must name a server that has Citus. All nodes run on this machine, so the times show
what sharding costs, and not what more machines would gain.
"""

import argparse
import statistics
import sys
import time

from bench import datasets
from bench.load import copy_vectors
from bench.truth import Truth
from tools.harness import Cluster, Connection, Sandbox
from tools.harness.citus import citus_node

SETTINGS = {"shared_buffers": "512MB", "jit": "off", "fsync": "off", "max_wal_size": "4GB"}
SEARCH = "SELECT id FROM items ORDER BY vec <=> %s::pfovec LIMIT 10"
MOVE = """
    SELECT citus_move_shard_placement(shardid, nodename, nodeport, %s, nodeport, 'force_logical')
    FROM citus_shards WHERE nodename = %s AND table_name = 'items'::regclass LIMIT 1
"""


def start_cluster(sandbox: Sandbox) -> tuple[Connection, list[Cluster]]:
    coordinator, *workers = [citus_node(sandbox, SETTINGS) for _ in range(3)]
    for node in (coordinator, *workers):
        node.value("CREATE EXTENSION citus")
    conn = coordinator.connect()
    conn.execute("SELECT citus_set_coordinator_host(%s, %s)", [coordinator.host, coordinator.port])
    for worker in workers:
        conn.execute("SELECT citus_add_node(%s, %s)", [worker.host, worker.port])
    conn.execute("CREATE EXTENSION pfo")
    return conn, workers


def search(conn: Connection, truth: Truth) -> tuple[float, float]:
    """The recall, and the median milliseconds of a second pass."""
    texts = [str(query.tolist()) for query in truth.data.queries]
    answers = [[row[0] for row in conn.execute(SEARCH, [text])] for text in texts]
    times = []
    for text in texts:
        started = time.perf_counter()
        conn.execute(SEARCH, [text]).fetchall()
        times.append(1000 * (time.perf_counter() - started))
    return truth.recall(answers), statistics.median(times)


def measure(conn: Connection, workers: list[Cluster], truth: Truth, shards: int) -> str:
    """A row of the report. With 0 shards, the table is an ordinary one on the coordinator."""
    conn.execute(f"CREATE TABLE items (id int PRIMARY KEY, vec pfovec({truth.data.dimensions}))")
    if shards:
        conn.execute("SELECT create_distributed_table('items', 'id', shard_count => %s)", [shards])
    copy_vectors(conn, "items", truth.data.base)
    conn.execute("CREATE INDEX items_vec ON items USING pfo (vec)")
    conn.execute("VACUUM ANALYZE items")
    recall, median = search(conn, truth)
    moved = ""
    if shards:
        conn.execute(MOVE, [worker.host for worker in workers])
        conn.execute("SELECT pfo_check('items_vec')")
        moved = f"{search(conn, truth)[0]:.3f}"
    conn.execute("DROP TABLE items")
    return f"| {shards or 'Not distributed'} | {recall:.3f} | {moved} | {median:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.citus", description=__doc__)
    parser.add_argument("--dataset", default="text", help="a dense set of bench/datasets.py")
    parser.add_argument("--queries", type=int, default=300)
    parser.add_argument("--shards", type=int, nargs="+", default=[0, 4, 32])
    arguments = parser.parse_args()
    with Sandbox("release") as sandbox:
        if not sandbox.has_extension("citus"):
            sys.exit(f"The server of {sandbox.pg_config.program} has no Citus.")
        truth = Truth(datasets.load(arguments.dataset, "cosine").head(queries=arguments.queries))
        conn, workers = start_cluster(sandbox)
        print("| Shards | Recall | After a shard has moved | Median query, ms |\n|---|---|---|---|")
        for shards in arguments.shards:
            print(measure(conn, workers, truth, shards), flush=True)


if __name__ == "__main__":
    main()
