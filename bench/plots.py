"""The results as pictures. A picture whose figures are missing is not drawn."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.results import Results, select
from bench.search import Row
from bench.session import HIGH_RECALL, RECALL
from bench.truth import K

PUBLISHED = ("headline", "query", "libraries", "filter", "mixed")
COLOURS = {"pfo": "#0b6fb8", "HNSW": "#e08a1e", "IVFFlat": "#8f6bb3", "no index": "#999999"}
MAKERS = {
    "pfo": "#0b6fb8",
    "SymphonyQG": "#8f6bb3",
    "LoRANN": "#2a9d9d",
    "Qdrant": "#b8567f",
    "Faiss": "#3c9d62",
    "ScaNN": "#c2504a",
    "pgvector": "#e08a1e",
}
TITLES = {
    "fashion": "Fashion-MNIST",
    "text": "Text embeddings",
    "questions": "Questions",
    "wide": "Wide text",
    "million": "A million passages",
    "glosses": "Sparse text",
    "gcide": "Long sparse text",
    "patches": "Patches",
    "strips": "Strips",
}


@dataclass(frozen=True)
class Bars:
    """One column of a section's rows, with a bar for each index."""

    title: str
    section: str
    column: str
    where: Row = field(default_factory=dict)


QUERY = Bars(f"Query at recall {RECALL}\nms, less is better", "query", "ms", {"aim": RECALL})
INSERT = Bars("Inserts\nrows/s, more is better", "insert", "rows/s", {"writers": 1})
BUILD = Bars("CREATE INDEX\nseconds, less is better", "build", "seconds")
SIZE = Bars("Index size\nMB, less is better", "build", "MB")
HEADLINE_SETS = 2
BAR_CHARTS = {
    "headline": [QUERY, INSERT, BUILD, SIZE],
    "latency": [
        QUERY,
        Bars(f"Query at recall {HIGH_RECALL}\nms", "query", "ms", {"aim": HIGH_RECALL}),
        Bars(f"Top 100 at recall {RECALL}\nms", "limit", "ms", {"aim": RECALL, "limit": 100}),
        Bars(f"Top 1,000 at recall {RECALL}\nms", "limit", "ms", {"aim": RECALL, "limit": 1000}),
    ],
    "clients": [
        Bars("One client\nqueries/s", "clients", "queries/s in the server", {"clients": 1}),
        Bars("Two clients\nqueries/s", "clients", "queries/s in the server", {"clients": 2}),
        Bars("pgbench, one client\np99 ms", "clients", "pgbench p99 ms", {"clients": 1}),
        Bars("Two writers\nrows/s", "writers", "rows/s", {"writers": 2}),
    ],
    "cold": [
        Bars("Small shared_buffers\nms", "cold", "ms", {"system cache": "warm"}),
        Bars("And no system cache\nms", "cold", "ms", {"system cache": "emptied"}),
        Bars("Blocks read\na query", "cold", "blocks read", {"system cache": "emptied"}),
    ],
}


def _grid(rows: int, columns: int, width: float, height: float) -> tuple[Figure, list[list[Axes]]]:
    figure = Figure(figsize=(width * columns, height * rows + 0.5), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid.tolist()


def _title(dataset: str) -> str:
    # A file's name must not be read as a formula.
    return TITLES.get(dataset, dataset).replace("$", r"\$")


def _label(row: Row, column: str) -> str:
    text = f"{row[column]:,.0f}" if row[column] >= 100 else f"{row[column]:.3g}"
    if isinstance(row.get("aim"), float) and row["recall"] < row["aim"]:
        return f"{text}, at {row['recall']:.3f}"
    return f"> {text}" if row.get("cut short") else text


def _bar_chart(results: Results, name: str) -> Figure | None:
    panels, baseline = BAR_CHARTS[name], name == "clients"
    found = {
        (dataset, number): [
            row for row in select(rows, **panel.where) if baseline or row["index"] != "no index"
        ]
        for number, panel in enumerate(panels)
        for dataset, rows in results.tables(panel.section)
    }
    datasets = list(dict.fromkeys(dataset for dataset, _ in found))
    datasets = datasets[:HEADLINE_SETS] if name == "headline" else datasets
    if not datasets:
        return None
    figure, grid = _grid(len(datasets), len(panels), 2.6, 1.3)
    for dataset, line in zip(datasets, grid, strict=True):
        line[0].set_ylabel(_title(dataset).replace(" ", "\n", 1), fontweight="bold")
        for number, (panel, axes) in enumerate(zip(panels, line, strict=True)):
            rows = found.get((dataset, number), [])
            names = [row["index"] for row in rows]
            lengths = [row[panel.column] for row in rows]
            bars = axes.barh(names, lengths, color=[COLOURS[name] for name in names])
            axes.bar_label(bars, [_label(row, panel.column) for row in rows], padding=3, fontsize=9)
            axes.set(xticks=[], xlim=(0, 1.5 * max(lengths, default=1)), ylim=(2.6, -0.6))
            axes.set_yticks(range(len(names)), names)
            axes.spines["bottom"].set_visible(False)
            if line is grid[0]:
                axes.set_title(panel.title, fontsize=10, loc="left")
    return figure


def _curves(results: Results) -> Figure | None:
    curves = dict(results.tables("query", "curve"))
    if not curves:
        return None
    columns = min(len(curves), 3)
    figure, grid = _grid(math.ceil(len(curves) / columns), columns, 4, 2.8)
    line = [axes for each in grid for axes in each]
    for axes in line[len(curves) :]:
        axes.remove()
    for (dataset, rows), axes in zip(results.tables("query"), line, strict=False):
        for name, colour in COLOURS.items():
            if points := select(curves[dataset], index=name):
                recalls, rates = [p["recall"] for p in points], [1000 / p["ms"] for p in points]
                axes.plot(recalls, rates, ".-", color=colour, label=name)
        for aim, label, style in (("exact", "exact search", "--"), ("floor", "the floor", ":")):
            for row in select(rows, aim=aim):
                axes.axhline(1000 / row["ms"], color="grey", linestyle=style, label=label)
        axes.set(title=_title(dataset), xlabel="recall@10", xlim=(0.7, 1.003), yscale="log")
        axes.grid(alpha=0.25)
    line[0].set_ylabel("queries/s on one core")
    line[0].legend(fontsize=8, loc="lower left")
    return figure


def _libraries(results: Results) -> Figure | None:
    """pfo beside the faster of pgvector's indexes, and the best index of each library."""
    entrants, inside = dict(results.tables("speed", "entrants")), dict(results.tables("query"))
    outside = {
        name: entrants[name] for name, rows in results.tables("speed") if "library" in rows[0]
    }
    if not outside:
        return None
    figure, grid = _grid(2, len(outside), 2.8, 1.9)
    for aim, line in zip((RECALL, HIGH_RECALL), grid, strict=True):
        line[0].set_ylabel(f"Recall {aim}\nms", fontweight="bold")
        for (dataset, rows), axes in zip(outside.items(), line, strict=True):
            peers = [r for r in select(inside.get(dataset, []), aim=aim) if r["index"] != "pfo"]
            best: dict[str, Row] = {}
            for row in sorted(select(rows, limit=K, aim=aim) + peers, key=lambda r: r["ms"]):
                best.setdefault("pgvector" if row in peers else row["index"].split(",")[0], row)
            names = [name for name in MAKERS if name in best]
            lengths = [best[name]["ms"] for name in names]
            bars = axes.barh(names, lengths, color=[MAKERS[name] for name in names])
            axes.bar_label(bars, [_label(best[n], "ms") for n in names], padding=3, fontsize=9)
            axes.set(xticks=[], xmargin=0.4, title=_title(dataset) if line is grid[0] else "")
            axes.invert_yaxis()
            axes.spines["bottom"].set_visible(False)
    return figure


def _filters(results: Results) -> Figure | None:
    """A line for each filter, with a mark for each way to serve it."""
    ours = dict(results.tables("filter"))
    if not ours:
        return None
    names = list(dict.fromkeys(row["filter"] for rows in ours.values() for row in rows))
    figure, (line,) = _grid(1, len(ours), 4.4, 0.24 * len(names) + 0.8)
    for (dataset, rows), axes in zip(ours.items(), line, strict=True):
        others, peers = (
            dict(results.tables(s)).get(dataset, []) for s in ("filter-indexes", "filter-peers")
        )
        for label, found, colour, marker in (
            ("pfo, filter columns", rows, COLOURS["pfo"], "o"),
            ("pfo, B-tree and GIN", others, COLOURS["pfo"], "x"),
            *(
                (name, select(peers, index=name), COLOURS[name], "s")
                for name in ("HNSW", "IVFFlat")
            ),
        ):
            if found := [row for row in found if row["filter"] in names]:
                places = [names.index(row["filter"]) for row in found]
                axes.plot([row["ms"] for row in found], places, marker, color=colour, label=label)
        axes.set(title=f"{_title(dataset)}, {rows[0]['rows']:,} rows", xscale="log")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set(xlabel="ms, less is better", ylim=(len(names) - 0.5, -0.5))
        axes.set_yticks(range(len(names)), names if axes is line[0] else [""] * len(names))
        axes.grid(alpha=0.25)
    figure.legend(
        *line[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=8
    )
    return figure


def _mixed(results: Results) -> Figure | None:
    if "mixed" not in results.sections:
        return None
    kinds = ("query", "insert", "update")
    panels = {
        "transactions/s": ("load", {kind: f"{kind}/s" for kind in kinds}),
        "p99 latency, ms": ("load", {kind: f"{kind} p99 ms" for kind in kinds}),
        "recall@10": ("recall", {"default settings": "recall"}),
        "backlog, entries": (
            "backlog",
            {"in the journal": "journal", "not in the forest": "backlog"},
        ),
    }
    figure, grid = _grid(2, 2, 5, 2.6)
    for (title, (series, lines)), axes in zip(panels.items(), [*grid[0], *grid[1]], strict=True):
        for _, rows in results.tables("mixed", series):
            for label, column in lines.items():
                axes.plot([row["at"] for row in rows], [row[column] for row in rows], label=label)
        axes.set(title=title, xlabel="seconds")
        axes.set_ylim(0.8 * axes.get_ylim()[0] if series == "recall" else 0)
        axes.legend(fontsize=8)
    return figure


def _scale(results: Results) -> Figure | None:
    for _, rows in results.tables("scale"):
        rows = select(rows, aim=RECALL)  # noqa: PLW2901
        panels = {"ms": f"Query at recall {RECALL}, ms", "seconds": "Seconds to make", "MB": "MB"}
        figure, (line,) = _grid(1, len(panels), 4, 1.8)
        for (column, title), axes in zip(panels.items(), line, strict=True):
            names = [f"{row['rows']:,} {row['index']}" for row in rows]
            bars = axes.barh(names, [row[column] for row in rows], color=COLOURS["pfo"])
            axes.bar_label(bars, [_label(row, column) for row in rows], padding=3)
            axes.set(title=title, xmargin=0.25)
            axes.invert_yaxis()
        return figure
    return None


def _churn(results: Results) -> Figure | None:
    for _, rows in results.tables("churn", "size"):
        figure, ((axes,),) = _grid(1, 1, 5, 2.4)
        axes.plot([row["updates"] for row in rows], [row["MB"] for row in rows], "o-")
        axes.set(xlabel="updates of every row", ylabel="index file, MB")
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        return figure
    return None


def draw(results: Results, directory: Path, published: bool = False) -> Iterator[Path]:
    """Writes each picture, or those that the manual shows, as bench-NAME.png. Yields its path."""
    others: dict[str, Callable[[Results], Figure | None]] = {
        "query": _curves,
        "libraries": _libraries,
        "filter": _filters,
        "mixed": _mixed,
        "scale": _scale,
        "churn": _churn,
    }
    figures = {
        **{name: _bar_chart(results, name) for name in BAR_CHARTS},
        **{name: function(results) for name, function in others.items()},
    }
    directory.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        if figure is not None and (name in PUBLISHED or not published):
            path = directory / f"bench-{name}.png"
            figure.savefig(path, dpi=110)
            yield path
