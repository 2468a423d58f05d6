"""Debian and Ubuntu packages: installed where we may, or else unpacked under build/."""

import functools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from tools.commands import BUILD, ToolError, run

UNPACKED = BUILD / "packages"
# The second keeps Ubuntu from restarting services, a PostgreSQL cluster among them.
QUIET = ["env", "DEBIAN_FRONTEND=noninteractive", "NEEDRESTART_SUSPEND=1"]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def present() -> bool:
    return shutil.which("apt-get") is not None


@functools.cache
def _as_root() -> list[str] | None:
    """What to put before a command so that root runs it, if we can."""
    if os.geteuid() == 0:
        return []
    if shutil.which("sudo"):
        ask = [] if sys.stdin.isatty() else ["-n"]
        prompt = "sudo password for %u, to install packages with apt: "
        if subprocess.call(["sudo", *ask, "-p", prompt, "true"], stderr=subprocess.DEVNULL) == 0:
            return ["sudo"]
    return None


def may_install() -> bool:
    return present() and _as_root() is not None


@functools.cache
def _fresh_lists() -> list[str]:
    """Updates the package lists, in a place of our own if need be; returns apt's options."""
    say("Updating apt's package lists.")
    options = []
    if not may_install():
        state = BUILD / "apt"
        (state / "lists/partial").mkdir(parents=True, exist_ok=True)
        options = [f"-oDir::State::Lists={state}/lists", f"-oDir::Cache={state}"]
    # One broken third-party source should not stop us; a package that we lack will.
    subprocess.call([*(_as_root() or []), "apt-get", "-qq", *options, "update"])
    return options


def _ask(program: str, *arguments: str, cwd: str | None = None) -> str:
    return run("env", "LC_ALL=C", program, *_fresh_lists(), *arguments, cwd=cwd)


def offered(package: str) -> bool:
    return bool(re.search(r"Candidate: \d", _ask("apt-cache", "policy", package)))


def dependencies(packages: Iterable[str]) -> list[str]:
    return sorted(set(re.findall(r" Depends: (\w\S+)", _ask("apt-cache", "depends", *packages))))


def plan(packages: Iterable[str]) -> list[str]:
    """Every package that installing these would add or upgrade."""
    output = _ask("apt-get", "-s", "--no-install-recommends", "--no-upgrade", "install", *packages)
    return re.findall(r"^Inst (\S+)", output, re.MULTILINE)


def _installed(package: str) -> bool:
    query = ["dpkg-query", "-W", "-f", "${db:Status-Status} ", package]
    return (
        "installed"
        in subprocess.run(query, capture_output=True, text=True, check=False).stdout.split()
    )


def missing(packages: Iterable[str], *, unpacked_will_do: bool = True) -> list[str]:
    absent = [name for name in packages if not _installed(name)]
    unpacked = UNPACKED / "usr/share/doc"
    return [name for name in absent if not (unpacked_will_do and os.path.lexists(unpacked / name))]


def install(packages: list[str]) -> None:
    if not packages:
        return
    root = _as_root()
    if root is None:
        raise ToolError(
            f"Missing, and only root can add them: apt-get install {' '.join(packages)}"
        )
    say(f"Installing with apt: {' '.join(packages)}")
    _fresh_lists()
    run(
        *root,
        *QUIET,
        "apt-get",
        "-y",
        "--no-install-recommends",
        "--no-remove",
        "install",
        *packages,
    )


def unpack(packages: list[str]) -> None:
    """Extracts the packages' files. None of their scripts runs."""
    if not packages:
        return
    say(f"Unpacking into {UNPACKED}: {' '.join(packages)}")
    UNPACKED.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as downloads:
        _ask("apt-get", "download", *packages, cwd=downloads)
        for archive in Path(downloads).glob("*.deb"):
            run("dpkg-deb", "-x", archive, UNPACKED)


def provide(packages: Iterable[str]) -> None:
    """For libraries and data, which work as well when only unpacked."""
    wanted = missing(packages)
    if wanted and may_install():
        install(wanted)
    elif wanted:
        unpack(missing(plan(wanted)))
