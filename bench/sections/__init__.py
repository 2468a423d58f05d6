"""The sections of the benchmark. Each gives rows of figures, which make one table."""

from collections.abc import Callable, Iterable

from bench.search import Row
from bench.sections import (
    client,
    coverage,
    distances,
    earlier,
    filtering,
    large,
    memory,
    online,
    reads,
    speed,
    upkeep,
    workload,
    writes,
)
from bench.session import Lineup, Session
from bench.truth import K, Truth

# These run on each chosen set, in this order, and share its tables and indexes.
PER_DATASET: dict[str, Callable[[Lineup], Iterable[Row]]] = {
    "build": writes.build,
    "query": reads.query,
    "limit": reads.limit,
    "speed": speed.compare,
    "latency": client.latency,
    "filter": filtering.columns,
    "filter-updates": filtering.updates,
    "filter-indexes": filtering.other_indexes,
    "filter-peers": filtering.peers,
    "filter-ceiling": filtering.ceiling,
    "filter-cost": filtering.cost,
    "against": earlier.against,
    "clients": reads.clients,
    "cold": memory.cold,
    "insert": writes.insert,
    "writers": writes.writers,
    "vacuum": writes.vacuum,
    "memory": memory.small_build,
    "cores": writes.cores,
    "growth": upkeep.growth,
    "spin": reads.spin,
}
# These measure pfo alone, on the set that is named beside them.
STANDALONE: dict[str, tuple[str, Callable[[Session], Iterable[Row]]]] = {
    "recall": ("all", coverage.recall),
    "distances": ("all", distances.distances),
    "scale": ("patches", memory.scale),
    "drift": ("fashion", online.drift),
    "churn": ("fashion", online.churn),
    "interrupt": ("patches", online.interrupt),
    "mixed": ("patches", workload.mixed),
    "forest": ("patches", workload.forest),
    "large": ("strips", large.large),
}
ALL = [*PER_DATASET, *STANDALONE]
FILTERS = [name for name in ALL if name.startswith("filter")]
# These time the build that --against names beside this checkout's.
COMPARING = ("speed", "latency", "against", "filter", "filter-indexes", "distances")
ON_REQUEST = ("speed", "latency", "against", "spin", "large")
DEFAULT = [name for name in ALL if name not in ON_REQUEST]


def prepare_set(lineup: Lineup, names: list[str]) -> None:
    """Computes what these sections would otherwise compute for the set, and leaves it cached."""
    _ = lineup.truth, lineup.filters
    for k in (K, *reads.LIMITS) if "limit" in names else ():
        reads.limit_truth(lineup, k)
    if "speed" in names:
        speed.prepare(lineup)


def prepare_standalone(session: Session, names: list[str]) -> None:
    if "scale" in names:
        for data in memory.tenth_and_all(session):
            Truth(data)
    if "large" in names:
        large.inputs(session.size)
