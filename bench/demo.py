"""`make demo`: pfo over 60,000 images of clothes, at rest and while the table changes.

A row's id is the number of the image that it holds. So the ids that a
transaction sees are enough to work out its exact answers, outside the server.
"""

import argparse
import statistics
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bench import sources
from bench.datasets import QUERIES, fashion_mnist
from bench.load import copy_vectors
from tools.commands import BUILD, ToolError
from tools.harness import Cluster, Connection, Sandbox

K = 10
SEARCH = f"SELECT id FROM items ORDER BY vec <~> %s::pfovec LIMIT {K}"
KIND = "sandal"
FILTERED = SEARCH.replace("ORDER BY", f"WHERE kind = '{KIND}' ORDER BY")
INDEX_QUERIES = 200
EXACT_QUERIES = 10
LOAD_BATCH = 5000
REPORT_SECONDS = 3
# Room for the table, so that exact search does not wait for the disk.
SETTINGS = {"shared_buffers": "512MB", "max_wal_size": "2GB"}
CLASSES = (
    "T-shirt",
    "trousers",
    "pullover",
    "dress",
    "coat",
    "sandal",
    "shirt",
    "sneaker",
    "bag",
    "boot",
)


def literal(image: NDArray[np.float32]) -> str:
    return str(image.astype(int).tolist())


def show_progress(text: str) -> None:
    if sys.stdout.isatty():
        print(f"\r\033[K{text}", end="", flush=True)


def show(text: str = "") -> None:
    show_progress("")
    print(text, flush=True)


class Images:
    """The images that the table starts with, spare ones to add later, and the queries."""

    def __init__(self) -> None:
        data = fashion_mnist().head(queries=INDEX_QUERIES)
        self.loaded = data.rows
        self.all = np.vstack([data.base, sources.fashion_images("t10k")[QUERIES:]])
        self.labels = sources.fashion_labels("train")
        self.queries = np.asarray(data.queries, np.float32)
        self.query_labels = sources.fashion_labels("t10k")[:INDEX_QUERIES]
        self.literals = [literal(query) for query in self.queries]
        self._similarity = self.queries @ self.all.T / np.linalg.norm(self.all, axis=1)

    def recall(self, answers: list[list[int]], ids: Iterable[int]) -> float:
        """The share of the true neighbours, among the images `ids`, that the answers hold."""
        present = np.fromiter(ids, np.int64)
        hits = 0
        for similarity, answer in zip(self._similarity, answers, strict=False):
            nearest = present[np.argpartition(similarity[present], -K)[-K:]]
            hits += len(set(answer) & set(nearest.tolist()))
        return hits / (K * len(answers))


def search(
    conn: Connection, literals: list[str], statement: str = SEARCH
) -> tuple[list[list[int]], list[float]]:
    """The ids that each query returns, and the milliseconds that it takes."""
    answers, times = [], []
    for query in literals:
        started = time.perf_counter()
        answers.append([row[0] for row in conn.execute(statement, [query])])
        times.append(1000 * (time.perf_counter() - started))
    return answers, times


def load(cluster: Cluster, images: Images) -> None:
    dims = images.all.shape[1]
    create = f"CREATE TABLE items (id integer PRIMARY KEY, vec pfovec({dims}), kind text)"
    show(f"\n{create};")
    started = time.perf_counter()
    with cluster.connect() as conn:
        conn.execute("CREATE EXTENSION pfo")
        conn.execute(create)
        for ids in np.array_split(np.arange(images.loaded), images.loaded // LOAD_BATCH):
            show_progress(f"  loading: {ids[0]:,} of {images.loaded:,} images")
            copy_vectors(conn, "items", images.all[ids], ids)
        kinds = [CLASSES[label] for label in images.labels]
        conn.execute(
            "UPDATE items SET kind = given FROM unnest(%s::text[]) WITH ORDINALITY k(given, n)"
            " WHERE id = n - 1",
            [kinds],
        )
        conn.execute("VACUUM ANALYZE items")
    show(f"  {images.loaded:,} images loaded in {time.perf_counter() - started:.1f} s")


def build_index(cluster: Cluster) -> None:
    create = "CREATE INDEX items_vec ON items USING pfo (vec, kind)"
    show(f"\n{create};")
    started = time.perf_counter()
    progress = "SELECT phase, tuples_done FROM pg_stat_progress_create_index"
    with ThreadPoolExecutor() as pool, cluster.connect() as conn:
        build = pool.submit(cluster.value, create)
        while not wait([build], timeout=0.1).done:
            for phase, rows in conn.execute(progress):
                show_progress(f"  {phase}: {rows:,} rows")
        build.result()
    seconds = time.perf_counter() - started
    size = "SELECT pg_size_pretty(pg_table_size(%s))"
    index, table = cluster.value(size, ["items_vec"]), cluster.value(size, ["items"])
    show(f"  built in {seconds:.1f} s; it takes {index}, the table {table}")


def compare(
    cluster: Cluster, images: Images, statement: str, ids: Sequence[int]
) -> list[list[int]]:
    """Prints recall and latency with the index and without; returns the index's answers."""
    show(f"\n{statement.replace('%s::pfovec', '$1')};")
    show(f"  {'':14}{'queries':>8}{'recall@10':>11}{'median':>12}")

    def measure(name: str, count: int, use_index: bool) -> tuple[list[list[int]], float]:
        with cluster.connect(options="" if use_index else "-c enable_indexscan=off") as conn:
            plan = str(conn.execute(f"EXPLAIN {statement}", images.literals[:1]).fetchall())
            if ("items_vec" in plan) != use_index:
                raise ToolError(f"The planner did not choose {name}: {plan}")
            show_progress(f"  {name}: searching")
            answers, times = search(conn, images.literals[:count], statement)
        recall, median = images.recall(answers, ids), statistics.median(times)
        show(f"  {name:14}{count:8}{recall:11.3f}{median:9.2f} ms")
        return answers, median

    _, exact = measure("exact search", EXACT_QUERIES, use_index=False)
    answers, indexed = measure("pfo", INDEX_QUERIES, use_index=True)
    show(f"  pfo is {exact / indexed:.0f} times as fast")
    return answers


class Writer:
    """Inserts, updates and deletes rows in turn, each in a transaction of its own."""

    def __init__(self, images: Images) -> None:
        self.images = images
        self.rounds = 0
        self.stop = threading.Event()

    def run(self, conn: Connection) -> None:
        loaded = self.images.loaded
        present = deque(np.random.default_rng(0).permutation(loaded).tolist())
        spare = deque(range(loaded, len(self.images.all)))

        def next_image() -> list[object]:
            present.append(spare.popleft())
            return [present[-1], literal(self.images.all[present[-1]])]

        def oldest_row() -> list[object]:
            spare.append(present.popleft())
            return [spare[-1]]

        while not self.stop.is_set():
            conn.execute("INSERT INTO items VALUES (%s, %s)", next_image())
            conn.execute(
                "UPDATE items SET id = %s, vec = %s WHERE id = %s", next_image() + oldest_row()
            )
            conn.execute("DELETE FROM items WHERE id = %s", oldest_row())
            self.rounds += 1


def search_under_writes(cluster: Cluster, images: Images, seconds: float) -> None:
    show("\nThe same queries, while another connection changes the table:")
    show("    time  inserted   updated   deleted   queries  recall@10      median")
    writer = Writer(images)
    with cluster.connect() as reader, cluster.connect() as conn, ThreadPoolExecutor() as pool:
        reader.execute("SET default_transaction_isolation = 'repeatable read'")
        writing = pool.submit(writer.run, conn)
        started, elapsed, queries = time.monotonic(), 0.0, 0
        try:
            while elapsed < seconds and not writing.done():
                recalls, times = [], []
                until = min(elapsed + REPORT_SECONDS, seconds)
                while elapsed < until:
                    with reader.transaction():
                        [(ids,)] = reader.execute("SELECT array_agg(id) FROM items", binary=True)
                        answers, round_times = search(reader, images.literals)
                    recalls.append(images.recall(answers, ids))
                    times += round_times
                    elapsed = time.monotonic() - started
                queries += len(times)
                counts = f"{writer.rounds:10,}" * 3 + f"{queries:10,}"
                quality = f"{statistics.mean(recalls):11.3f}{statistics.median(times):9.2f} ms"
                show(f"  {elapsed:4.0f} s{counts}{quality}")
        finally:
            writer.stop.set()
        writing.result()
    cluster.value("SELECT pfo_check('items_vec')")
    show("  pfo_check finds the index sound, with every row in it once")


def draw(images: Images, answers: list[list[int]], path: Path) -> None:
    """One line for the first query of each of some classes, followed by its neighbours."""
    shown = [int(np.argmax(images.query_labels == label)) for label in (0, 3, 4, 5, 7, 8)]
    figure = Figure(figsize=(10, 0.88 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), K + 2, width_ratios=[1, 0.2] + [1] * K)
    for axes, query in zip(grid, shown, strict=True):
        pictures = [images.queries[query], *images.all[answers[query]]]
        for axis, picture in zip([axes[0], *axes[2:]], pictures, strict=True):
            axis.imshow(picture.reshape(sources.IMAGE_SIDE, -1), cmap="gray_r", vmin=0, vmax=255)
            axis.set(xticks=[], yticks=[], frame_on=axis is axes[0])
        axes[0].set_ylabel(CLASSES[images.query_labels[query]], fontsize=9)
        axes[1].set_axis_off()
    for axis, title in zip(grid[0], ["query", "", "nearest", *range(2, K + 1)], strict=True):
        axis.set_title(str(title), fontsize=9)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.demo", description=__doc__)
    parser.add_argument("--picture", type=Path, default=BUILD / "demo.png")
    parser.add_argument("--seconds", type=float, default=15, help="how long the table changes")
    arguments = parser.parse_args()

    show("Reading Fashion-MNIST, Zalando's images of clothes.")
    images = Images()
    show("Compiling pfo and starting a throwaway server.")
    with Sandbox("release") as sandbox, sandbox.cluster(SETTINGS) as cluster:
        load(cluster, images)
        build_index(cluster)
        draw(images, compare(cluster, images, SEARCH, range(images.loaded)), arguments.picture)
        of_kind = np.flatnonzero(images.labels == CLASSES.index(KIND))
        compare(cluster, images, FILTERED, of_kind.tolist())
        search_under_writes(cluster, images, arguments.seconds)
    show(f"\nSome queries beside their neighbours: {arguments.picture}")
    show("The server and its files are gone.")


if __name__ == "__main__":
    try:
        main()
    except (ToolError, FileNotFoundError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
