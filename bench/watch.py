"""Work that goes on beside a measurement, in a thread and a connection of its own."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bench.subject import Subject

LOOK_SECONDS = 0.05


@contextmanager
def repeating(step: Callable[[], object], interval: float) -> Iterator[None]:
    """Takes a step every so many seconds, or as often as it can, and once more at the end."""
    ended = threading.Event()

    def loop() -> None:
        due = time.perf_counter()
        while not ended.wait(max(0, due - time.perf_counter())):
            due = max(due + interval, time.perf_counter())
            step()
        step()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(loop)
        try:
            yield
        finally:
            ended.set()
        running.result()


@dataclass
class Watch:
    """What was seen of an index: at each look, the time, its size, and whether a merge ran."""

    times: list[float] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)
    merging: list[bool] = field(default_factory=list)

    def during_merges(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        """For each time, whether the next look found a merge."""
        looks = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        return np.array(self.merging)[looks]


@contextmanager
def watching(subject: Subject) -> Iterator[Watch]:
    watch, twin = Watch(), subject.twin()

    def look() -> None:
        watch.megabytes.append(twin.index_megabytes())
        watch.merging.append(twin.busy_workers("merg") > 0)
        watch.times.append(time.perf_counter())

    try:
        with repeating(look, LOOK_SECONDS):
            yield watch
    finally:
        twin.disconnect()
