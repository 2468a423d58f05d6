"""The results as Markdown."""

import inspect

from bench import sections
from bench.results import Results
from bench.search import Row
from bench.targets import TOPICS, verdicts


def _cell(column: str, figure: object) -> str:
    if figure is None:
        return ""
    if isinstance(figure, bool):
        return "yes" if figure else "no"
    if isinstance(figure, int | float):
        if "recall" in column and "ms" not in column:
            return f"{figure:.3f}"
        return f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3g}"
    return str(figure).replace("|", "\\|")


def table(rows: list[Row]) -> str:
    """Lines up the columns that have a figure in some row."""
    names = dict.fromkeys(column for row in rows for column in row)
    columns = [column for column in names if any(row.get(column) is not None for row in rows)]
    lines = [columns, *([_cell(column, row.get(column)) for column in columns] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, cells, widths))} |" for cells in lines)


def markdown(results: Results) -> str:
    """A table for each section, under its function's description; the targets come last."""
    parts = []
    described = {**sections.PER_DATASET, **{n: f for n, (_, f) in sections.STANDALONE.items()}}
    for name, function in described.items():
        rows = [
            {"set": dataset if name in sections.PER_DATASET else None, **row}
            for dataset, found in results.tables(name)
            for row in found
        ]
        if rows:
            parts += [f"## {name}", inspect.getdoc(function) or "", table(rows)]
        parts += [table(found) for _, found in results.tables(name, "filters") if found]
        entrants = results.tables(name, "entrants")
        if rows := [{"set": dataset, **row} for dataset, found in entrants for row in found]:
            parts.append(table([{**row, "series": None} for row in rows]))
    machines = dict.fromkeys(
        ", ".join(f"{name}: {setting}" for name, setting in cell["machine"].items())
        for cells in results.sections.values()
        for cell in cells.values()
    )
    parts += ["## Measured on", *machines]
    judged = {topic: verdicts(results, checks) for topic, checks in TOPICS.items()}
    for topic, rows in judged.items():
        parts += [f"## Targets: {topic}", table(rows)] if rows else []
    if outcomes := [row["verdict"] for rows in judged.values() for row in rows]:
        parts.append(f"{outcomes.count('MISSED')} of {len(outcomes)} targets missed.")
    return "\n\n".join(parts) + "\n"
