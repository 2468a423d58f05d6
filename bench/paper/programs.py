"""Builds and runs the two C programs, which use the core without a server."""

import functools
import os
import shlex
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.sources import Dense
from tools.commands import BUILD, ROOT, run

TABLES = 10
CORE = {
    "addresses": ["lsh.c", "rotation.c", "kernels/*.c"],
    "writers": ["hash_tree.c"],
}
# An index takes its centre from this many first rows.
CENTRE_ROWS = 256


@functools.cache
def build(name: str) -> Path:
    directory = BUILD / "bench/programs"
    directory.mkdir(parents=True, exist_ok=True)
    here = Path(__file__).parent
    sources = [here / f"{name}.c", here / "program.c"]
    sources += [file for pattern in CORE[name] for file in (ROOT / "src/core").glob(pattern)]
    # Only the writers are timed, and the kernels are slow to optimise.
    flags = ["-std=gnu11", "-O3" if name == "writers" else "-O0", "-ffp-contract=off", "-pthread"]
    compiler = shlex.split(os.environ.get("CC", "cc"))
    run(*compiler, *flags, f"-I{ROOT / 'src'}", *sources, "-lm", "-o", directory / name)
    return directory / name


def addresses(vectors: Dense, directory: Path) -> NDArray[np.int64]:
    """The address of each unit vector in each table. They are also left in addresses.bin."""
    source, target = directory / "vectors.bin", directory / "addresses.bin"
    (vectors - vectors[:CENTRE_ROWS].mean(axis=0)).astype(np.float32).tofile(source)
    run(build("addresses"), source, str(vectors.shape[1]), target)
    return np.fromfile(target, np.int64).reshape(-1, TABLES)
