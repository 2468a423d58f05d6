"""Usage: tools/with NEED... -- COMMAND...

Installs what is missing, then runs the command with the virtual environment on
PATH and with PG_CONFIG set.
"""

import os
import shutil
import sys
from dataclasses import dataclass, field

from tools.commands import BUILD, ROOT, ToolError, leave_outer_make, locked

from . import apt, servers, venv


@dataclass
class Need:
    programs: dict[str, str] = field(default_factory=dict)
    """Each program, with the Debian packages that make it work."""
    data: str = ""
    """Debian packages of data."""
    python: str = ""


BASE = Need({"gcc": "gcc libc6-dev"}, python="numpy scipy psycopg[binary]")
MODEL = "onnxruntime tokenizers huggingface_hub"
PYTEST = "pytest pytest-xdist pytest-timeout"
NEEDS = {
    "server": Need(),
    "demo": Need(data="dataset-fashion-mnist", python="matplotlib"),
    "test": Need(
        {"git": "git"},
        "dataset-fashion-mnist wordnet-base dict-gcide",
        f"{PYTEST} sqlalchemy alembic asyncpg django pgvector matplotlib {MODEL}",
    ),
    "frameworks": Need(
        {"javac": "default-jdk-headless"},
        "libpostgresql-jdbc-java",
        f"{PYTEST} langchain-postgres llama-index-vector-stores-postgres pgvector-haystack",
    ),
    "bench": Need({}, "dataset-fashion-mnist wordnet-base dict-gcide", f"matplotlib h5py {MODEL}"),
    "symphonyqg": Need(python="rabitqlib"),
    # PyPI has only its source.
    "lorann": Need({"g++": "g++"}, python="lorann"),
    "qdrant": Need(python="qdrant-edge-py"),
    "faiss": Need(python="faiss-cpu"),
    "scann": Need(python="scann"),
    "lint": Need(
        {"git": "git", "clang-format": "clang-format", "clang-tidy": "clang-tidy"},
        python=f"ruff mypy {PYTEST} sqlalchemy matplotlib {MODEL}",
    ),
    "deb": Need(
        {"git": "git", "dpkg-buildpackage": "dpkg-dev", "dh": "debhelper", "lintian": "lintian"}
    ),
    "fuzz": Need({"clang": "clang libclang-rt-dev"}),
    "arm64": Need(
        {
            "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
            "qemu-aarch64": "qemu-user",
        }
    ),
}


def union(lists: list[str]) -> list[str]:
    return list(dict.fromkeys(" ".join(lists).split()))


def provide_programs(programs: dict[str, str]) -> None:
    absent = [program for program in programs if shutil.which(program) is None]
    if absent and not apt.present():
        raise ToolError(f"Missing: {', '.join(absent)}. Install and try again.")
    # A program that did not come from apt brings its own headers and libraries.
    ours = [
        name for name in programs if (shutil.which(name) or "/usr/bin/").startswith("/usr/bin/")
    ]
    if apt.present():
        apt.install(apt.missing(union([programs[name] for name in ours])))


def main(arguments: list[str]) -> None:
    split = arguments.index("--") if "--" in arguments else len(arguments)
    names, command = arguments[:split], arguments[split + 1 :]
    if not names or not set(names) <= set(NEEDS):
        raise ToolError(f"{__doc__}\nThe needs are: {', '.join(NEEDS)}")
    needs = [BASE, *(NEEDS[name] for name in names)]

    with locked(BUILD / "provision.lock"):
        provide_programs({name: debs for need in needs for name, debs in need.programs.items()})
        # Elsewhere, whatever reads the data names the file that it lacks.
        if apt.present():
            apt.provide(union([need.data for need in needs]))
        venv.provide(union([need.python for need in needs]))
        os.environ["PG_CONFIG"] = str(servers.provide())

    leave_outer_make()
    os.environ["PATH"] = f"{venv.VENV / 'bin'}:{os.environ['PATH']}"
    os.environ["PYTHONPATH"] = str(ROOT)
    os.environ["PFO_UNPACKED"] = str(apt.UNPACKED)
    if command:
        os.execvp(command[0], command)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except ToolError as error:
        sys.exit(str(error))
