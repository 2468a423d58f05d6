"""What pfo aims for, and whether the results meet it. A target without figures is left out."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from bench.results import Results, select
from bench.search import Row
from bench.session import HIGH_RECALL, RECALL

PEERS = ("HNSW", "IVFFlat")
# Times faster than the faster peer. A set with no figure of its own is held to the lowest.
QUERY_GAIN = {"fashion": 2.5, "text": 5, "glosses": 5}
# Inserts as a share of those with no index, from so many dimensions on.
INSERT_SHARE = {768: 0.5, 256: 0.25}
# The targets for filters are looser above the first count of rows; those for the file's size
# hold from the second on.
MIDDLING_ROWS, MANY_ROWS = 250_000, 1_000_000
# A filter that passes up to this percentage is strict: 1, and what chance adds to it.
STRICT_PERCENT = 1.1


@dataclass(frozen=True)
class Target:
    """A figure and its bound. A `flaw` makes the figure void, and so the target missed."""

    work: str
    figure: float
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""
    flaw: str = ""

    @property
    def met(self) -> bool:
        low = self.at_least is None or self.figure >= self.at_least
        high = self.at_most is None or self.figure <= self.at_most
        return low and high and not self.flaw


def _short_of(aim: float, *rows: Row) -> str:
    worst = min(row["recall"] for row in rows)
    return f"pfo's recall is only {worst:.3f}" if worst < aim else ""


def _against_peers(rows: list[Row], work: str, gain: float) -> Iterator[Target]:
    for aim in (RECALL, HIGH_RECALL):
        peers = [row for row in select(rows, aim=aim) if row["index"] in PEERS]
        for ours in select(rows, index="pfo", aim=aim) if peers else []:
            # A peer that never gets there is taken at its best, which flatters it.
            reached = [row for row in peers if row["recall"] >= aim]
            best = min(reached or peers, key=lambda row: row["ms"])
            yield Target(
                f"{work} at recall {aim}: times faster than {best['index']}",
                best["ms"] / ours["ms"],
                at_least=gain,
                note="" if reached else f"at least: timed at its recall of {best['recall']:.3f}",
                flaw=_short_of(aim, ours),
            )
    for ours in select(rows, index="pfo", aim="default"):
        note = "the planner had to be told to use the index" if ours["plan forced"] else ""
        yield Target(f"{work}: default recall", ours["recall"], at_least=RECALL, note=note)


def _query(dataset: str, rows: list[Row]) -> Iterator[Target]:
    yield from _against_peers(rows, "Query", QUERY_GAIN.get(dataset, min(QUERY_GAIN.values())))
    for ours in select(rows, index="pfo", aim=RECALL):
        for exact in select(rows, aim="exact"):
            work = f"Query at recall {RECALL}: times faster than exact search"
            yield Target(work, exact["ms"] / ours["ms"], 5, flaw=_short_of(RECALL, ours))


def _distances(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for ours in select(rows, index="pfo"):
        case = ours["case"]
        yield Target(f"{case}: recall", ours["recall"], 0.9 if case == "tokens" else RECALL)
        for sort in select(rows, case=case, index="sort"):
            gain = 30 if case in ("chunks", "tokens") else 5
            yield Target(f"{case}: times faster than a sort", sort["ms"] / ours["ms"], gain)
        for peer in select(rows, case=case, index="hnsw"):
            yield Target(f"{case}: times faster than HNSW", peer["ms"] / ours["ms"], 2)
            work = f"{case}: inserts, times faster than HNSW"
            yield Target(work, ours["inserts/s"] / peer["inserts/s"], 20)


def _lowest_recall(work: str, rows: list[Row]) -> Target:
    worst = min(rows, key=lambda row: row["recall"])
    return Target(f"{work}: recall, at its lowest", worst["recall"], RECALL, note=worst["filter"])


def _filters(work: str, middling: float, larger: float) -> "Check":
    def check(_dataset: str, rows: list[Row]) -> Iterator[Target]:
        worst = max(rows, key=lambda row: row["times none"])
        bound = middling if worst["rows"] <= MIDDLING_ROWS else larger
        note = f"{worst['filter']}, on {worst['rows']:,} rows"
        yield Target(f"{work}: the worst over none", worst["times none"], at_most=bound, note=note)
        yield _lowest_recall(work, rows)

    return check


def _large_filters(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    if rows:
        yield _lowest_recall(f"Filters on {rows[0]['rows']:,} rows", rows)


def _filter_peers(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    if strict := [row for row in rows if row["passes %"] <= STRICT_PERCENT]:
        # A peer that fell short of the recall counts all the same, which flatters it.
        least = min(strict, key=lambda row: row["times pfo"])
        note = f"{least['filter']}: {least['index']}, at recall {least['recall']:.3f}"
        work = "At 1% and below: times faster than pgvector, at the least"
        yield Target(work, least["times pfo"], 10, note=note)


def _filter_cost(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for plain, wide in pairwise(rows):
        ratios = {
            "size": wide["MB"] / plain["MB"],
            "inserts": plain["rows/s"] / wide["rows/s"],
            "builds": wide["build seconds"] / plain["build seconds"],
        }
        for name, ratio in ratios.items():
            work = f"Three scalar filter columns: % more on {name}"
            yield Target(
                work, 100 * (ratio - 1), at_most=15, note=f"{wide['dimensions']} dimensions"
            )


def _against(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for row in rows:
        note = f"{row['least']:.2f} to {row['most']:.2f} in {row['turns']} turns"
        yield Target(f"{row['work']}: over before", row["times earlier"], at_most=1, note=note)


def _speed(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for row in rows:
        work, flaw = f"Top {row['limit']} at recall {row['aim']}", _short_of(row["aim"], row)
        if "library" in row:
            over = f"{work}: over the fastest library plus the floor"
            yield Target(over, row["over that"], at_most=1, note=row["library"], flaw=flaw)
        if "earlier ms" in row:
            short = row["earlier recall"] < row["aim"]
            note = f"at least: timed at its recall of {row['earlier recall']:.3f}" if short else ""
            gain = f"{work}: times as fast as before"
            yield Target(gain, row["times as fast"], 1, note=note, flaw=flaw)
        if "earlier ms" in row and row["aim"] == RECALL:
            work = f"Top {row['limit']}: default recall, no lower than before"
            yield Target(work, row["default recall"], row["earlier default recall"])


def _median_set(results: Results) -> Iterator[Target]:
    """Sets of a million rows or more are left out, since they behave differently."""
    rows = [row for _, found in results.tables("speed") for row in select(found, aim=RECALL)]
    for limit in dict.fromkeys(row["limit"] for row in rows):
        sets = [row for row in select(rows, limit=limit) if row["rows"] < MANY_ROWS]
        for column, work, least, most in (
            ("times as fast", "times as fast as before", 1, None),
            ("over that", "over the fastest library plus the floor", None, 1),
        ):
            if figures := [row[column] for row in sets if column in row]:
                yield Target(
                    f"Top {limit} at recall {RECALL}, on the median set: {work}",
                    statistics.median(figures),
                    least,
                    most,
                    note=f"of {len(figures)}",
                    flaw=_short_of(RECALL, *sets),
                )


def _no_slower(work: str, column: str) -> "Check":
    """For a section whose rows are named by this column, and may have an earlier build's time."""

    def check(_dataset: str, rows: list[Row]) -> Iterator[Target]:
        if gains := {row[column]: row["times as fast"] for row in rows if "times as fast" in row}:
            worst = min(gains, key=gains.__getitem__)
            note = f"{worst}; the median is {statistics.median(gains.values()):.2f}"
            yield Target(f"{work}: times as fast as before, at worst", gains[worst], 1, note=note)

    return check


def _pairs(rows: list[Row], peer: str) -> Iterator[tuple[Row, Row]]:
    return zip(select(rows, index="pfo"), select(rows, index=peer), strict=False)


def _insert(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for peer, gain in zip(PEERS, (25, 3), strict=True):
        for ours, theirs in _pairs(select(rows, writers=1), peer):
            yield Target(f"Inserts: times {peer}'s", ours["rows/s"] / theirs["rows/s"], gain)
    for ours, bare in _pairs(rows, "no index"):
        aims = [share for least, share in INSERT_SHARE.items() if ours["dimensions"] >= least]
        for aim in aims[:1]:
            note = f"{ours['dimensions']} dimensions"
            yield Target(
                "Inserts: share of no index's", ours["rows/s"] / bare["rows/s"], aim, note=note
            )


def _writers(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    if pairs := list(_pairs(rows, "no index")):
        gains = [two["rows/s"] / one["rows/s"] for one, two in zip(*pairs, strict=True)]
        yield Target("Two writers against one", gains[0], gains[1], note="the gain with no index")


def _build(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for peer, gain in zip(PEERS, (15, 5), strict=True):
        for ours, theirs in _pairs(rows, peer):
            work = f"CREATE INDEX: times faster than {peer}"
            yield Target(work, theirs["seconds"] / ours["seconds"], gain)
    for ours, theirs in _pairs(rows, "HNSW"):
        yield Target("Size: times smaller than HNSW", theirs["MB"] / ours["MB"], 5)


def _cores(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    one, many = rows[0], rows[-1]
    work = f"A build on {many['cores']} cores, over one"
    yield Target(work, one["seconds"] / many["seconds"], 1.6, note=f"{one['rows']:,} rows")


def _stages(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for row in rows:
        note = f"{row['rows']:,} rows"
        if "times logged" in row:
            yield Target("Times that an entry is logged", row["times logged"], at_most=7, note=note)
        if row["stage"] not in ("growth", "churn"):
            work = f"The file after {row['stage']}, over a fresh build's"
            yield Target(work, row["times fresh"], at_most=2, note=note)
        elif row["rows"] >= MANY_ROWS:
            work = f"The file's peak under {row['stage']}, over a fresh build's"
            yield Target(work, row["times fresh"], at_most=1.4, note=note)


def _vacuum(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for ours, theirs in _pairs(rows, "HNSW"):
        yield Target(
            "VACUUM: times faster than HNSW",
            theirs["seconds"] / ours["seconds"],
            at_least=50,
            note="at least: HNSW was cut short" if theirs["cut short"] else "",
        )


def _clients(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    if rates := [row["queries/s in the server"] for row in select(rows, index="pfo")]:
        yield Target("Two clients against one", rates[1] / rates[0], 1.8)


def _within_memory(row: Row) -> Iterator[Target]:
    if row["peak MB"] is not None:
        yield Target("Build in little memory: peak MB", row["peak MB"], at_most=row["allowed MB"])


def _memory(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    ample, tenth = rows
    yield from _within_memory(tenth)
    slowdown = tenth["seconds"] / ample["seconds"]
    yield Target("Build in little memory: times the time", slowdown, at_most=1.5)


def _scale(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for how in ("built", "streamed"):
        few, many = select(rows, index=how, aim=RECALL)
        work = f"Ten times the rows, {how}"
        flaw = _short_of(RECALL, few, many)
        yield Target(f"{work}: times the query time", many["ms"] / few["ms"], at_most=3, flaw=flaw)
        bound = 15 if how == "built" else 12
        yield Target(f"{work}: times the time", many["seconds"] / few["seconds"], at_most=bound)
        default = select(rows, index=how, aim="default")[-1]
        yield Target(f"{work}: default recall", default["recall"], RECALL)
    built, streamed = (select(rows, index=how, aim=RECALL)[-1] for how in ("built", "streamed"))
    yield from _within_memory(built)
    if built["rows"] >= MANY_ROWS:
        work = "The file's peak under growth from empty, over a fresh build's"
        yield Target(work, streamed["peak file MB"] / built["MB"], at_most=1.4)


def _large(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for row in select(rows, stage="build"):
        yield from _within_memory(row)
    for row in select(rows, aim="default"):
        yield Target(f"{row['rows']:,} rows: default recall", row["recall"], RECALL)


def _recall(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for column, work in (("recall", "Default recall"), ("radius recall", "Radius recall")):
        worst = min((row for row in rows if column in row), key=lambda row: row[column])
        case = ", ".join(worst[name] for name in ("vectors", "type", "metric", "index"))
        yield Target(f"{work}, at its lowest", worst[column], RECALL, note=case)
    yield Target("Rows outside the radius", sum(row.get("outside", 0) for row in rows), at_most=0)


def _aged(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for aim in ("default", RECALL):
        aged, fresh = select(rows, aim=aim)
        work = f"{aged['index'].capitalize()}: query time at {aim} recall, over a fresh build's"
        yield Target(work, aged["ms"] / fresh["ms"], at_most=1.15, flaw=_short_of(RECALL, aged))


def _growth(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    yield Target("File growth in the fifth update", rows[-1]["MB"] / rows[-2]["MB"], at_most=1.05)


def _interrupt(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    for row in rows:
        work = f"{row['statement']} during a merge: seconds"
        flaw = "" if row["during a merge"] else "no merge was caught"
        yield Target(work, row["seconds"], at_most=1, flaw=flaw)


def _mixed(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    (row,) = rows
    growth = row["most in journal, second half"] / max(row["most in journal, first half"], 1)
    yield Target("Mixed workload: recall", row["recall"], RECALL)
    yield Target("Mixed workload: peak backlog, second half over first", growth, at_most=1.5)
    yield Target("Mixed workload: slowest write, ms", row["slowest write ms"], at_most=1000)


def _forest(_dataset: str, rows: list[Row]) -> Iterator[Target]:
    on, off = rows
    work = "Query under writes: times faster with the forest"
    unused = "" if on["forest entries a scan"] else "no scan used the forest"
    yield Target(work, off["ms"] / on["ms"], 1, flaw=unused or _short_of(RECALL, on))


Check = Callable[[str, list[Row]], Iterator[Target]]
# A section, the series of its rows, and what is asked of them.
Checks = list[tuple[str, str | None, Check]]
TOPICS: dict[str, Checks] = {
    "filter columns": [
        ("filter", None, _filters("Filters", 3, 5)),
        ("filter-updates", None, _filters("With updates in flight", 4, 5)),
        ("large", "filters", _large_filters),
        ("filter-peers", None, _filter_peers),
        ("filter-cost", None, _filter_cost),
    ],
    "the planner": [
        ("filter-indexes", None, _filters("Filters by B-tree and GIN", 10, 10)),
        ("against", None, _against),
    ],
    "writes, merges and builds": [
        ("insert", None, _insert),
        ("scale", None, _scale),
        ("growth", None, _stages),
        ("cores", None, _cores),
        ("build", None, _build),
        ("churn", None, _aged),
        ("drift", None, _aged),
        ("large", None, _large),
    ],
    "further distances": [("distances", None, _distances)],
    "speed": [
        ("speed", None, _speed),
        ("latency", None, _no_slower("From a client", "search")),
        ("filter", None, _no_slower("Filters", "filter")),
        ("filter-indexes", None, _no_slower("Filters by B-tree and GIN", "filter")),
        ("distances", None, _no_slower("Further distances", "case")),
    ],
    "the rest": [
        ("query", None, _query),
        ("writers", None, _writers),
        ("vacuum", None, _vacuum),
        ("clients", None, _clients),
        ("memory", None, _memory),
        ("recall", None, _recall),
        ("churn", "size", _growth),
        ("interrupt", None, _interrupt),
        ("mixed", None, _mixed),
        ("forest", None, _forest),
    ],
}


def verdicts(results: Results, checks: Checks) -> list[Row]:
    """A row for each of these targets that the results speak to."""
    targets = [
        (dataset, target)
        for section, series, check in checks
        for dataset, rows in results.tables(section, series)
        for target in check(dataset, rows)
    ]
    if checks is TOPICS["speed"]:
        targets += [("all", target) for target in _median_set(results)]
    return [
        {
            "work": target.work,
            "set": dataset,
            "measured": target.figure,
            "target": f"<= {target.at_most:g}"
            if target.at_least is None
            else f">= {target.at_least:.3g}",
            "verdict": "met" if target.met else "MISSED",
            "note": target.flaw or target.note or None,
        }
        for dataset, target in targets
    ]
